/* Heaps of particular shapes, and the options that change what counts as a pointer. */
#include "support/scenario.h"

#include <cgc.h>
#include <errno.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>

static void *volatile root;
static volatile uintptr_t inverted;

static void **make_list(size_t length)
{
    void **head = NULL;
    while (length-- > 0) {
        void **node = malloc(sizeof *node);
        MUST(node != NULL);
        *node = head;
        head = node;
    }
    return head;
}

static size_t list_length(void **node)
{
    size_t length = 0;
    for (; node; node = *node)
        length++;
    return length;
}

static void long_list(void)
{
    root = make_list(50000000);
    leak_mib(1);
    cgc_collect();
    MUST(list_length(root) == 50000000);
}

static void limit_growth_of_address_space(long kib)
{
    struct rlimit limit;
    MUST(getrlimit(RLIMIT_AS, &limit) == 0);
    limit.rlim_cur = (proc_kib("/proc/self/status", "VmSize:") + kib) * 1024;
    MUST(setrlimit(RLIMIT_AS, &limit) == 0);
}

enum { WIDTH = 1000000 };

static void ***map_table_of_lists(void)
{
    cgc_disable();
    void ***table = mmap(NULL, WIDTH * sizeof *table, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (size_t i = 0; i < WIDTH; i++)
        table[i] = make_list(2);
    cgc_enable();
    return table;
}

static void check_table_of_lists(void ***table)
{
    for (size_t i = 0; i < WIDTH; i++)
        MUST(list_length(table[i]) == 2 && malloc_usable_size(*table[i]) > 0);
}

/* The collector's stack cannot grow to hold a million entries. */
static void no_memory_for_marking(void)
{
    leak_mib(1);
    cgc_collect();
    void ***table = map_table_of_lists();
    limit_growth_of_address_space(1024);
    MUST(cgc_collect() == 0);
    check_table_of_lists(table);
}

/* There, the entries that are dropped may be parts of the table. Some of these limits leave room
 * for a snapshot and little else. */
static void no_memory_for_marking_a_snapshot(void)
{
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    cgc_collect();
    leak_mib(64);
    void ***table = map_table_of_lists();
    free(malloc(64 << 20));
    for (long kib = 1600; kib > 400; kib -= 16) {
        limit_growth_of_address_space(kib);
        leak_mib(8);
    }
    check_table_of_lists(table);
    check_blocks(slots);
}

/* Nor to hold an entry for each touched stretch of a mapping. */
static void no_memory_for_queued_roots(void)
{
    enum { STRETCHES = 10000, TOUCHED = 16384, STRIDE = TOUCHED + 4096 };
    leak_mib(1);
    cgc_collect();
    cgc_disable();
    size_t size = (size_t)STRETCHES * STRIDE;
    char *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    madvise(mapping, size, MADV_NOHUGEPAGE);
    for (char *stretch = mapping; stretch < mapping + size; stretch += STRIDE)
        *(void **)memset(stretch, 0, TOUCHED) = make_list(2);
    cgc_enable();
    limit_growth_of_address_space(0);
    MUST(cgc_collect() == 0);
    for (char *stretch = mapping; stretch < mapping + size; stretch += STRIDE)
        MUST(malloc_usable_size(**(void ***)stretch) > 0);
}

static long minor_faults(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt;
}

static void sparse_block(void)
{
    size_t size = (size_t)2 << 30;
    char *block = root = calloc(size, 1);
    make_blocks((void **)(block + size / 2));
    leak_mib(4);
    long faults = minor_faults();
    cgc_collect();
    MUST(minor_faults() - faults < 500);
    check_blocks((void **)(block + size / 2));
}

/* Half of a 256 MiB heap is live. The child prints how much it had to copy. */
static void collect_in_child(void)
{
    enum { COUNT = 1 << 18 };
    void **table = root = calloc(COUNT, sizeof *table);
    for (size_t i = 0; i < COUNT; i++)
        table[i] = memset(malloc(1000), 1, 1000);
    for (size_t i = 0; i < COUNT; i += 2)
        table[i] = NULL;
    if (fork() == 0) {
        MUST(cgc_collect() == 0);
        printf("%ld\n", proc_kib("/proc/self/smaps_rollup", "Private_Dirty:"));
        exit(0);
    }
    int status;
    MUST(wait(&status) > 0 && status == 0);
}

/* Integers that look like addresses the heap has yet to use, then large blocks that are dropped. */
static void stray_words(void)
{
    static volatile uintptr_t strays[24];
    uintptr_t start = (uintptr_t)(root = malloc(1 << 20));
    for (size_t i = 0; i < 24; i++)
        strays[i] = start + ((4 + 2 * i) << 20);
    cgc_collect();
    cgc_disable();
    for (size_t i = 0; i < 200; i++)
        root = malloc(300000);
    cgc_enable();
    root = NULL;
    wipe_dead_frames();
    cgc_collect();
    MUST(strays[0] != 0);
}

static NOINLINE void store_pointer(void *field, size_t displacement)
{
    char *block = make_block(1), *pointer = block + displacement;
    inverted = ~(uintptr_t)block;
    memcpy(field, &pointer, sizeof pointer);
}

static void print_fate(void)
{
    wipe_dead_frames();
    cgc_collect();
    puts(malloc_usable_size((void *)~inverted) > 0 ? "kept" : "reclaimed");
}

static void interior_pointer(void)
{
    store_pointer((void *)&root, 40);
    print_fate();
}

/* The pointer lies across a page boundary deep in a large block. */
static void unaligned_pointers(void)
{
    for (size_t shift = 4; shift > 0; shift /= 2) {
        root = calloc(1 << 20, 1);
        store_pointer((char *)root + (1 << 19) - shift, 0);
        print_fate();
    }
}

static NOINLINE void lose_block(void)
{
    inverted = ~(uintptr_t)make_block(1);
}

static void poisoning(void)
{
    root = make_block(0);
    lose_block();
    wipe_dead_frames();
    cgc_collect();
    printf("%x\n", ((unsigned char *)~inverted)[40]);
}

static void up_to_the_limit(void)
{
    leak_mib(100);
    size_t mib = 0;
    for (void **block; (block = calloc(1, (1 << 20) - 1)); mib++) {
        *block = root;
        root = block;
    }
    MUST(errno == ENOMEM);
    printf("%zu\n", mib);
    root = NULL;
    leak_mib(100);
}

static void free_list(void **node)
{
    for (void **next; node; node = next) {
        next = *node;
        free(node);
    }
}

static void frees_everything(void)
{
    for (int round = 0; round < 50; round++)
        free_list(make_list(1000000));
}

static void **grow_past_a_cycle(void)
{
    free_list(make_list(200000));
    return make_list(3000000);
}

static void grows_and_then_leaks(void)
{
    void **first = grow_past_a_cycle();
    root = make_list(14000000);
    leak_mib(2048);
    MUST(list_length(first) == 3000000 && list_length(root) == 14000000);
}

/* Each holder is left with the mark of another leak check, and then gains a block. */
static void marks_of_many_checks(void)
{
    enum { CHECKS = 600 };
    static volatile uintptr_t hidden[CHECKS];
    static void **volatile holders[CHECKS];
    cgc_disable();
    for (int i = 0; i < CHECKS; i++) {
        hidden[i] = ~(uintptr_t)(root = calloc(1, sizeof(void *)));
        MUST(cgc_check_leaks(NULL, NULL) >= 0);
    }
    for (int i = 0; i < CHECKS; i++) {
        holders[i] = (void **)~hidden[i];
        *holders[i] = make_block(i);
    }
    leak_mib(1);
    cgc_enable();
    MUST(cgc_collect() == 0);
    for (int i = 0; i < CHECKS; i++)
        check_block(*holders[i], i);
}

/* Too few allocations for a snapshot to end by itself meanwhile. */
static void allocates_seldom(void)
{
    enum { LENGTH = 2000000 }; /* even an emulator marks it before the wait is given up */
    cgc_disable();
    root = make_list(LENGTH);
    leak_mib(1);
    cgc_enable();
    for (int i = 0; i < 64; i++)
        free(malloc(1 << 20));
    MUST(list_length(root) == LENGTH);
}

static void mass_free_then_collection(void)
{
    enum { COUNT = 300000, SIZE = 1000 };
    char **blocks = calloc(COUNT, sizeof *blocks);
    for (int i = 0; i < COUNT; i++)
        blocks[i] = memset(malloc(SIZE), 1, SIZE);
    for (int i = 0; i < COUNT; i++)
        free(blocks[i]);
    free(blocks);
    MUST(cgc_collect() == 0);
    MUST(proc_kib("/proc/self/status", "VmRSS:") < 100 << 10);
}

static void leaks_a_gibibyte(void)
{
    root = make_list(1000000);
    leak_mib(1024);
    MUST(list_length(root) == 1000000);
}

static void *_Atomic mailbox[64];

/* Swaps blocks with the other threads, so that most frees are remote, and leaks some. */
static void *trade_blocks(void *seed_value)
{
    unsigned seed = (unsigned)(uintptr_t)seed_value;
    for (int i = 0; i < 400000; i++) {
        int id = rand_r(&seed) % 64;
        void *block = atomic_exchange(&mailbox[id], make_block(id));
        if (block)
            check_block(block, id);
        if (i % 4)
            free(block);
    }
    return NULL;
}

static atomic_bool done;

static void *collect_until_done(void *unused)
{
    while (!done) {
        cgc_collect();
        usleep(200);
    }
    return unused;
}

static void stopped_in_the_fast_paths(void)
{
    pthread_t collector = start_thread(collect_until_done, NULL), traders[3];
    for (int round = 0; round < 2; round++) {
        for (uintptr_t i = 0; i < 3; i++)
            traders[i] = start_thread(trade_blocks, (void *)i);
        for (int i = 0; i < 3; i++)
            pthread_join(traders[i], NULL);
    }
    done = true;
    pthread_join(collector, NULL);
}

SCENARIO_MAIN(SCENARIO(long_list), SCENARIO(no_memory_for_marking),
              SCENARIO(no_memory_for_marking_a_snapshot), SCENARIO(no_memory_for_queued_roots),
              SCENARIO(sparse_block), SCENARIO(collect_in_child), SCENARIO(stray_words),
              SCENARIO(interior_pointer), SCENARIO(unaligned_pointers), SCENARIO(poisoning),
              SCENARIO(up_to_the_limit), SCENARIO(frees_everything), SCENARIO(grows_and_then_leaks),
              SCENARIO(allocates_seldom), SCENARIO(marks_of_many_checks),
              SCENARIO(mass_free_then_collection), SCENARIO(leaks_a_gibibyte),
              SCENARIO(stopped_in_the_fast_paths))
