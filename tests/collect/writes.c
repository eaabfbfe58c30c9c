/* Ways of storing a pointer into old memory that write tracking must not lose. In each, a table
 * grows old and clean, then gains the only pointers to new blocks, again and again. */
#include "os/proc/pagemap.h"
#undef BLOCK_SIZE /* from linux/fs.h */
#include "support/scenario.h"

#include <cgc.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

enum { TABLE_BYTES = 8 << 20, ROUNDS = 6 };

static char *volatile table;

static void use_heap_table(void)
{
    table = memset(valloc(TABLE_BYTES), 0, TABLE_BYTES);
}

static char *map(size_t size)
{
    char *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(pages != MAP_FAILED);
    return memset(pages, 0, size);
}

static void **slots_of_round(int round)
{
    return (void **)(table + round * (size_t)(TABLE_BYTES / ROUNDS / 4096) * 4096);
}

static uint64_t collections(void)
{
    struct cgc_stats stats;
    cgc_get_stats(&stats, sizeof stats);
    return stats.collections;
}

/* How much allocation a sliced cycle takes depends on the machine. */
static void leak_through_three_cycles(void)
{
    for (uint64_t enough = collections() + 3, mib = 0; collections() < enough; mib++) {
        MUST(mib < 500);
        leak_mib(1);
    }
}

static void store_in_rounds(void (*store)(void **slots), void (*then)(void))
{
    leak_through_three_cycles();
    for (int round = 0; round < ROUNDS; round++) {
        store(slots_of_round(round));
        if (then)
            then();
        leak_through_three_cycles();
        for (int earlier = 0; earlier <= round; earlier++)
            check_blocks(slots_of_round(earlier));
    }
}

static void into_the_heap(void)
{
    use_heap_table();
    store_in_rounds(make_blocks, NULL);
}

static void into_a_mapping(void)
{
    table = map(TABLE_BYTES);
    store_in_rounds(make_blocks, NULL);
}

/* Not a pipe: what is written to one is kept anyway. */
static void store_through_file(void **slots, int flags)
{
    char path[] = "/var/tmp/cgc-test-XXXXXX", *page = map(4096);
    int fd = mkstemp(path);
    MUST(fd >= 0 && unlink(path) == 0);
    make_blocks((void **)page);
    MUST(write(fd, page, 4096) == 4096);
    fcntl(fd, F_SETFL, flags); /* some file systems have no direct I/O */
    MUST(pread(fd, slots, 4096, 0) == 4096);
    munmap(page, 4096);
    close(fd);
}

static void store_by_read(void **slots)
{
    store_through_file(slots, 0);
}

static void store_by_direct_read(void **slots)
{
    store_through_file(slots, O_DIRECT);
}

static void by_the_kernel(void)
{
    use_heap_table();
    store_in_rounds(store_by_read, NULL);
    use_heap_table();
    store_in_rounds(store_by_direct_read, NULL);
}

static void store_after_discarding(void **slots)
{
    MUST(madvise(slots, 4096, MADV_DONTNEED) == 0);
    make_blocks(slots);
}

static void after_madvise(void)
{
    use_heap_table();
    store_in_rounds(store_after_discarding, NULL);
    table = map(TABLE_BYTES);
    store_in_rounds(store_after_discarding, NULL);
}

/* Onto a mapping that is itself tracked and clean. */
static void move_table(void)
{
    static char *destination;
    char *from = table;
    destination = destination ? destination : map(TABLE_BYTES);
    table = mremap(from, TABLE_BYTES, TABLE_BYTES, MREMAP_MAYMOVE | MREMAP_FIXED, destination);
    MUST(table == destination);
    destination = map(TABLE_BYTES);
}

static void then_mremap(void)
{
    table = map(TABLE_BYTES);
    store_in_rounds(make_blocks, move_table);
}

static void grow_table(void)
{
    static size_t size = TABLE_BYTES;
    table = realloc(table, size += size / 4);
    MUST(table != NULL);
}

static void then_realloc(void)
{
    use_heap_table();
    store_in_rounds(make_blocks, grow_table);
}

static void reuse_descriptors(void)
{
    closefrom(3);
    int null = open("/dev/null", O_RDONLY);
    for (int fd = 990; fd < 1010; fd++)
        dup2(null, fd);
}

static void then_losing_the_descriptor(void)
{
    use_heap_table();
    store_in_rounds(make_blocks, reuse_descriptors);
    MUST(fcntl(1000, F_GETFD) == fcntl(990, F_GETFD));
}

static void continue_in_child(void)
{
    int status;
    if (fork() != 0) {
        MUST(wait(&status) > 0 && status == 0);
        exit(0);
    }
}

static void then_fork(void)
{
    use_heap_table();
    store_in_rounds(make_blocks, continue_in_child);
}

static void register_own_userfaultfd(void)
{
    static int fd;
    if (fd != 0)
        return;
    fd = (int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    MUST(fd > 0 && ioctl(fd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) == 0);
    struct uffdio_register request = {{(uintptr_t)table, TABLE_BYTES},
                                      .mode = UFFDIO_REGISTER_MODE_MISSING};
    MUST(ioctl(fd, UFFDIO_REGISTER, &request) == 0);
}

static void with_own_userfaultfd(void)
{
    table = map(TABLE_BYTES);
    store_in_rounds(make_blocks, register_own_userfaultfd);
}

/* Behind the collector's back, which only verify=1 can notice. The blocks are of a new size, so
 * that no word has pointed to their addresses before. */
static void store_and_rearm(void **slots)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        slots[id] = (char *)memset(malloc(900), 1 + id, 900) + 500;
    struct pm_scan_arg request = {.size = sizeof request,
                                  .flags = PM_SCAN_WP_MATCHING,
                                  .start = (uintptr_t)slots,
                                  .end = (uintptr_t)slots + 4096};
    int pagemap = open("/proc/self/pagemap", O_RDONLY);
    MUST(ioctl(pagemap, PAGEMAP_SCAN, &request) == 0);
}

static void lost_on_purpose(void)
{
    use_heap_table();
    store_in_rounds(store_and_rearm, NULL);
}

static NOINLINE void store_across(char *boundary)
{
    /* The upper half is there already, so only the page before the boundary is written. */
    void *block = make_block(5);
    memcpy(boundary - 4, &block, memcmp(boundary, (char *)&block + 4, 4) == 0 ? 4 : sizeof block);
}

static void across_a_page_boundary(void)
{
    for (int in_heap = 0; in_heap < 2; in_heap++) {
        use_heap_table();
        void *block = table;
        table = in_heap ? table : map(TABLE_BYTES);
        char *boundary = table + TABLE_BYTES / 2;
        memcpy(boundary, (char *)&block + 4, 4);
        leak_through_three_cycles();
        store_across(boundary);
        leak_through_three_cycles();
        memcpy(&block, boundary - 4, sizeof block);
        check_block(block, 5);
    }
}

/* Pointers keep moving from the unscanned end of a huge array to the scanned one, and back. */
static void shuffled_during_marking(void)
{
    enum { COUNT = 1 << 19 };
    long **array = calloc(COUNT, sizeof *array);
    for (long i = 0; i < COUNT; i++)
        *(array[i] = malloc(sizeof **array)) = i;
    unsigned seed = 1;
    for (long step = 0; step < 400000; step++) {
        long a = rand_r(&seed) % COUNT, b = rand_r(&seed) % COUNT, *moved = array[a];
        array[a] = array[b];
        array[b] = step % 3 ? moved : realloc(moved, 8 + step % 100);
        make_block(0);
    }
    long sum = 0;
    for (long i = 0; i < COUNT; i++)
        sum += *array[i];
    MUST(sum == (long)COUNT * (COUNT - 1) / 2);
}

SCENARIO_MAIN(SCENARIO(into_the_heap), SCENARIO(into_a_mapping), SCENARIO(by_the_kernel),
              SCENARIO(after_madvise), SCENARIO(then_mremap), SCENARIO(then_realloc),
              SCENARIO(then_losing_the_descriptor), SCENARIO(then_fork),
              SCENARIO(with_own_userfaultfd), SCENARIO(across_a_page_boundary),
              SCENARIO(lost_on_purpose), SCENARIO(shuffled_during_marking))
