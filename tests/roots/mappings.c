/* Pointers in every kind of mapping, and memory that must not be read. With UNDUMPABLE set, the
 * process first loses the right to read its own pagemap, as a server that drops root does. */
#include "roots/common.h"

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/shm.h>

static void regain_user(void)
{
    MUST(seteuid(getuid()) == 0);
}

__attribute__((constructor)) static void become_undumpable(void)
{
    if (getenv("UNDUMPABLE") == NULL)
        return;
    NEEDS(getuid() != 0 || seteuid(NOBODY) == 0);
    MUST(prctl(PR_SET_DUMPABLE, 0) == 0 && open("/proc/self/pagemap", O_RDONLY) < 0);
    atexit(regain_user);
}

static int sized(int fd, size_t size)
{
    MUST(fd >= 0 && ftruncate(fd, (off_t)size) == 0);
    return fd;
}

static int temporary_file(size_t size)
{
    return sized(fileno(tmpfile()), size);
}

static size_t resident_pages(void *start, size_t size)
{
    unsigned char *resident = malloc(size / getpagesize());
    MUST(mincore(start, size, resident) == 0);
    size_t count = 0;
    for (size_t i = 0; i < size / getpagesize(); i++)
        count += resident[i] & 1;
    free(resident);
    return count;
}

static void private_memory(void)
{
    hold_in(map_pages(PAGE, MAP_PRIVATE, -1));
    hold_in(map_pages(PAGE, MAP_PRIVATE, open("/dev/zero", O_RDWR)));
    hold_in(map_pages(PAGE, MAP_PRIVATE, temporary_file(PAGE)));
    hold_in(sbrk(PAGE));
    long end = raw_syscall(SYS_brk, 0, 0, 0, 0);
    MUST(raw_syscall(SYS_brk, end + PAGE, 0, 0, 0) == end + PAGE);
    hold_in((void **)end);
}

static void shared_memory(void)
{
    hold_in(map_pages(PAGE, MAP_SHARED, -1));
    hold_in(map_pages(PAGE, MAP_SHARED, sized(memfd_create("slots", 0), PAGE)));
    hold_in(map_pages(PAGE, MAP_SHARED, temporary_file(PAGE)));
    hold_in(map_pages(PAGE, MAP_SHARED, sized(open("/dev/shm", O_RDWR | O_TMPFILE, 0600), PAGE)));
    int segment = shmget(IPC_PRIVATE, PAGE, 0600);
    void *attached = shmat(segment, NULL, 0);
    MUST(shmctl(segment, IPC_RMID, NULL) == 0);
    hold_in(attached);
}

static void secret_memory(void)
{
    int fd = (int)syscall(SYS_memfd_secret, 0);
    NEEDS(fd >= 0);
    hold_in(map_pages(PAGE, MAP_SHARED, sized(fd, PAGE)));
}

/* A child's page table starts without the shared pages. */
static void shared_after_fork(void)
{
    void **slots = map_pages(PAGE, MAP_SHARED, -1);
    make_blocks(slots);
    pid_t child = fork();
    churn();
    check_blocks(slots);
    if (child != 0)
        expect_success_of(child);
}

static void hold_protected(void **slots, int protection)
{
    make_blocks(slots);
    MUST(mprotect(slots, PAGE, protection) == 0);
    churn();
    MUST(protection != PROT_NONE || write(temporary_file(0), slots, 1) < 0);
    MUST(mprotect(slots, PAGE, PROT_READ | PROT_WRITE) == 0);
    check_blocks(slots);
}

static void protected_since(void)
{
    static const int protections[] = {PROT_READ, PROT_READ | PROT_EXEC, PROT_EXEC, PROT_NONE};
    for (size_t i = 0; i < sizeof protections / sizeof *protections; i++) {
        hold_protected(map_pages(PAGE, MAP_PRIVATE, -1), protections[i]);
        hold_protected(map_pages(PAGE, MAP_SHARED, -1), protections[i]);
        hold_protected(map_pages(PAGE, MAP_PRIVATE, temporary_file(PAGE)), protections[i]);
    }
}

static void protection_key(void)
{
    int key = pkey_alloc(0, 0);
    NEEDS(key >= 0);
    void **slots = map_pages(PAGE, MAP_PRIVATE, -1);
    make_blocks(slots);
    MUST(pkey_mprotect(slots, PAGE, PROT_READ | PROT_WRITE, key) == 0);
    pkey_set(key, PKEY_DISABLE_ACCESS);
    churn();
    MUST(pkey_get(key) == PKEY_DISABLE_ACCESS);
    pkey_set(key, 0);
    check_blocks(slots);
}

static bool swap_is_in_use(void)
{
    return proc_kib("/proc/meminfo", "SwapFree:") < proc_kib("/proc/meminfo", "SwapTotal:");
}

/* Pages that were written out stay in memory as long as the kernel likes, so it is asked again. */
static void hold_in_swap(void **slots)
{
    NEEDS(proc_kib("/proc/meminfo", "SwapFree:") > 0);
    make_blocks(slots);
    for (int tries = 0; resident_pages(slots, PAGE) != 0 && tries < 20; tries++) {
        MUST(madvise(slots, PAGE, MADV_PAGEOUT) == 0);
        usleep(10000);
    }
    NEEDS(swap_is_in_use());
    churn();
    check_blocks(slots);
}

static void in_swap(void)
{
    hold_in_swap(map_pages(PAGE, MAP_PRIVATE, -1));
    hold_in_swap(map_pages(PAGE, MAP_SHARED, -1));
}

/* Too big to be read whole. */
static void **last_page_of_vast_mapping(void)
{
    size_t size = (size_t)5 << 30;
    return (void **)((char *)map_pages(size, MAP_PRIVATE | MAP_NORESERVE, -1) + size - PAGE);
}

static void vast(void)
{
    hold_in(last_page_of_vast_mapping());
}

static void vast_in_swap(void)
{
    hold_in_swap(last_page_of_vast_mapping());
}

static void sparse(void)
{
    size_t size = (size_t)1 << 30;
    void *reserved = mmap(NULL, size << 10, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    NEEDS(reserved != MAP_FAILED);
    for (int shared = 0; shared < 2; shared++) {
        char *pages = map_pages(size, MAP_NORESERVE | (shared ? MAP_SHARED : MAP_PRIVATE), -1);
        hold_in((void **)(pages + size / 2));
        /* At most a huge page, but a mapping that is partly in swap may be read whole. */
        MUST(resident_pages(pages, size) <= 512 || swap_is_in_use());
    }
}

static void truncated_file(void)
{
    for (int shared = 0; shared < 2; shared++) {
        int fd = temporary_file(4 * PAGE);
        void **slots = map_pages(4 * PAGE, shared ? MAP_SHARED : MAP_PRIVATE, fd);
        memset(slots, 1, 4 * PAGE);
        sized(fd, PAGE);
        hold_in(slots);
    }
}

static void *map_and_unmap(void *unused)
{
    for (standing = true; !dismissed;)
        munmap(memset(map_pages(16 * PAGE, MAP_PRIVATE, -1), 1, 16 * PAGE), 16 * PAGE);
    return unused;
}

static void vanishing(void)
{
    churn_beside(map_and_unmap);
}

/* Of three pages, the second cannot be read. */
static void hold_around(char *pages)
{
    make_blocks((void **)pages);
    hold_in((void **)(pages + 2 * PAGE));
    check_blocks((void **)pages);
}

static char *heap_pages(void)
{
    return memset(aligned_alloc(PAGE, 3 * PAGE), 0, 3 * PAGE);
}

static void guard_in_heap_block(void)
{
    char *pages = heap_pages();
    make_blocks((void **)(pages + PAGE));
    MUST(mprotect(pages + PAGE, PAGE, PROT_NONE) == 0);
    hold_around(pages);
    MUST(mprotect(pages + PAGE, PAGE, PROT_READ | PROT_WRITE) == 0);
    check_blocks((void **)(pages + PAGE));
}

static void guard_marks(void)
{
    char *places[] = {map_pages(3 * PAGE, MAP_PRIVATE, -1), heap_pages()};
    for (size_t i = 0; i < 2; i++) {
        NEEDS(madvise(places[i] + PAGE, PAGE, INSTALL_GUARD) == 0);
        hold_around(places[i]);
    }
}

/* Nobody answers the faults, so reading a missing page would wait for ever. */
static void missing_pages(void)
{
    int faults = (int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    NEEDS(faults >= 0 && ioctl(faults, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) == 0);
    char *places[] = {memset(map_pages(3 * PAGE, MAP_PRIVATE, -1), 0, 3 * PAGE), heap_pages()};
    for (size_t i = 0; i < 2; i++) {
        struct uffdio_register request = {{(uintptr_t)places[i], 3 * PAGE},
                                          .mode = UFFDIO_REGISTER_MODE_MISSING};
        MUST(ioctl(faults, UFFDIO_REGISTER, &request) == 0);
        MUST(madvise(places[i] + PAGE, PAGE, MADV_DONTNEED) == 0);
        hold_around(places[i]);
    }
}

static void many_mappings(void)
{
    enum { COUNT = 4000 };
    char *pages = map_pages(COUNT * PAGE, MAP_PRIVATE, -1);
    for (size_t page = 0; page < COUNT; page += 2)
        MUST(mprotect(pages + page * PAGE, PAGE, PROT_READ) == 0);
    hold_in((void **)(pages + (COUNT - 1) * PAGE));
}

SCENARIO_MAIN(SCENARIO(private_memory), SCENARIO(shared_memory), SCENARIO(secret_memory),
              SCENARIO(shared_after_fork), SCENARIO(protected_since), SCENARIO(protection_key),
              SCENARIO(in_swap), SCENARIO(vast), SCENARIO(vast_in_swap), SCENARIO(sparse),
              SCENARIO(truncated_file), SCENARIO(vanishing), SCENARIO(guard_in_heap_block),
              SCENARIO(guard_marks), SCENARIO(missing_pages), SCENARIO(many_mappings))
