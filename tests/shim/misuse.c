/* Heap bugs. */
#include "support/scenario.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

/* Through a pointer, so that no tool sees through the bug. */
static void (*volatile release)(void *) = free;
static void *(*volatile resize)(void *, size_t) = realloc;

static void *dangling[BLOCK_COUNT];
static volatile uintptr_t hidden;

static void free_twice(size_t size)
{
    void *block = malloc(size);
    release(block);
    release(block);
}

static void double_free(void)
{
    free_twice(50);
}

static void large_double_free(void)
{
    free_twice(500000);
}

/* The first free prepares the span for the fast path. */
static void aligned_double_free(void)
{
    release(aligned_alloc(64, 64));
    void *block = aligned_alloc(64, 64);
    release(block);
    release(block);
}

static void *free_argument(void *block)
{
    release(block);
    return NULL;
}

static void remote_double_free(void)
{
    void *block = make_block(0);
    pthread_join(start_thread(free_argument, block), NULL);
    release(block);
}

static void interior_free(void)
{
    release((char *)make_block(0) + 16);
}

static void foreign_free(void)
{
    release(dangling);
}

static void realloc_after_free(void)
{
    void *block = make_block(0);
    release(block);
    resize(block, 500);
}

static void two_sites_many_times(void)
{
    for (int i = 0; i < 100; i++) {
        char *block = make_block(0);
        release(block + 1);
        release(block);
        release(block);
    }
}

static NOINLINE void hide_block(void)
{
    hidden = ~(uintptr_t)malloc(3000);
}

static void free_hidden_block(void)
{
    void *neighbour = malloc(3000);
    hide_block();
    leak_mib(8);
    release((void *)~hidden);
    leak_mib(8);
    release(neighbour);
}

/* Allocates and frees enough to need reuse. Returns whether a dangling block's address came up. */
static NOINLINE bool churn(void)
{
    bool reused = false;
    for (int i = 0; i < 300000; i++) {
        void *block = make_block(40);
        for (int id = 0; id < BLOCK_COUNT; id++)
            reused |= block == dangling[id];
        free(block);
    }
    return reused;
}

static void free_all_dangling(void)
{
    make_blocks(dangling);
    for (int id = 0; id < BLOCK_COUNT; id++) {
        if (id % 2)
            release(dangling[id]);
        else
            release(resize(dangling[id], 1000));
    }
}

static void freed_blocks_read_as_zeros(void)
{
    static const char zeros[BLOCK_SIZE];
    free_all_dangling();
    MUST(!churn());
    for (int id = 0; id < BLOCK_COUNT; id++)
        MUST(memcmp(dangling[id], zeros, BLOCK_SIZE) == 0);
}

static void freed_blocks_keep_their_contents(void)
{
    free_all_dangling();
    MUST(!churn());
    check_blocks(dangling);
}

static void freed_blocks_keep_what_they_point_to(void)
{
    void **holder = dangling[0] = malloc(BLOCK_COUNT * sizeof *holder);
    make_blocks(holder);
    release(holder);
    churn();
    check_blocks(holder);
}

static void writes_after_free_harm_nothing(void)
{
    free_all_dangling();
    for (int id = 0; id < BLOCK_COUNT; id++)
        memset(dangling[id], 0x41, BLOCK_SIZE);
    MUST(!churn());
}

static NOINLINE void hide_holder_of_dangling_pointer(void)
{
    void **holder = malloc(sizeof *holder);
    release(*holder = make_block(0));
    hidden = ~(uintptr_t)holder;
}

static void hidden_blocks_are_roots(void)
{
    hide_holder_of_dangling_pointer();
    wipe_dead_frames();
    churn();
    void **holder = (void **)~hidden;
    MUST(malloc_usable_size(holder) > 0 && *(char *)*holder == 0);
}

static void large_blocks_give_up_their_pages(void)
{
    enum { SIZE = 8 << 20 };
    static unsigned char resident[SIZE / 4096];
    char *block = dangling[0] = memset(valloc(SIZE), 1, SIZE);
    release(block);
    MUST(mincore(block, SIZE, resident) == 0 && !memchr(resident, 1, sizeof resident));
    for (int i = 0; i < 50; i++) {
        char *other = malloc(SIZE);
        MUST(other + SIZE <= block || other >= block + SIZE);
        free(other);
    }
}

static void shrinking_leaves_the_tail_waiting(void)
{
    char *block = memset(malloc(4 << 20), 1, 4 << 20), *tail = dangling[0] = block + (2 << 20);
    dangling[1] = resize(block, 100000);
    for (int i = 0; i < 200; i++) {
        char *other = malloc(1 << 20);
        MUST(tail < other || tail >= other + (1 << 20));
        free(other);
    }
}

static void *free_a_little(void *unused)
{
    for (int i = 0; i < 40; i++)
        release(malloc(1000));
    return unused;
}

static void short_lived_threads_free(void)
{
    for (int i = 0; i < 1500; i++)
        pthread_join(start_thread(free_a_little, NULL), NULL);
}

static void growth_in_small_steps(void)
{
    int moves = 0;
    void *block = NULL;
    for (size_t size = 16; size < 512 << 10; size += 16) {
        void *grown = resize(block, size);
        moves += grown != block;
        block = grown;
    }
    MUST(moves < 200);
}

/* Frees 400 MB beside 40 MB that stay. */
static void frees_fast_beside_live_data(void)
{
    for (int i = 0; i < 40000; i++)
        dangling[0] = malloc(1000);
    for (int i = 0; i < 400000; i++)
        release(malloc(1000));
}

/* Only the wrapped mprotect would tell the library. */
static void guarded_block_is_freed(void)
{
    char *block = valloc(256 << 10);
    MUST(syscall(SYS_mprotect, block, 4096, PROT_NONE) == 0);
    release(block);
    churn();
}

static void altered_block_is_reused(void)
{
    enum { SIZE = 1 << 20, PAGE = LARGEST_PAGE };
    char *block = memset(valloc(SIZE), 1, SIZE), *next = valloc(SIZE);
    uintptr_t address = (uintptr_t)block;
    MUST(madvise(block, SIZE, MADV_DONTFORK) == 0);
    MUST(syscall(SYS_mprotect, block + SIZE / 2, PAGE, PROT_NONE) == 0);
    release(block);
    block = memset(valloc(SIZE), 2, SIZE);
    MUST((uintptr_t)block == address && next != NULL);
    if (fork() == 0)
        _exit(block[0] != 2);
    int status;
    MUST(wait(&status) > 0 && status == 0);
}

/* A block that is moved gets room for a quarter more, and must not lose it at the next step. */
static void growth_among_neighbours(void)
{
    for (size_t size = 40 << 10; size < 400 << 10; size += 3000) {
        char *block = malloc(size);
        dangling[0] = malloc(size);
        size_t grown = malloc_usable_size(block) + 1;
        char *moved = resize(block, grown);
        MUST(moved == block ||
             (resize(moved, grown + 16) == moved && malloc_usable_size(moved) > grown + grown / 8));
    }
}

static void free_mib(size_t mib)
{
    for (size_t freed = 0; freed < mib << 20; freed += 1000)
        release(memset(malloc(1000), 1, 1000));
}

static void frees_while_collections_are_off(void)
{
    void (*disable)(void) = dlsym(RTLD_DEFAULT, "cgc_disable");
    void (*enable)(void) = dlsym(RTLD_DEFAULT, "cgc_enable");
    int (*collect)(void) = dlsym(RTLD_DEFAULT, "cgc_collect");
    disable();
    free_mib(100);
    enable();
    MUST(collect() == 0);
    void *freed = make_block(1);
    release(freed);
    for (int i = 0; i < 10000; i++)
        MUST(make_block(2) != freed);
}

static void free_before_libc_starts(void)
{
    release(make_block(0));
}

__attribute__((used,
               section(".preinit_array"))) static void (*preinit)(void) = free_before_libc_starts;

SCENARIO_MAIN(SCENARIO(short_lived_threads_free), SCENARIO(growth_in_small_steps),
              SCENARIO(frees_fast_beside_live_data), SCENARIO(guarded_block_is_freed),
              SCENARIO(altered_block_is_reused), SCENARIO(growth_among_neighbours),
              SCENARIO(double_free), SCENARIO(large_double_free), SCENARIO(aligned_double_free),
              SCENARIO(remote_double_free), SCENARIO(interior_free), SCENARIO(foreign_free),
              SCENARIO(realloc_after_free), SCENARIO(two_sites_many_times),
              SCENARIO(free_hidden_block), SCENARIO(freed_blocks_read_as_zeros),
              SCENARIO(freed_blocks_keep_their_contents),
              SCENARIO(freed_blocks_keep_what_they_point_to),
              SCENARIO(writes_after_free_harm_nothing), SCENARIO(hidden_blocks_are_roots),
              SCENARIO(frees_while_collections_are_off), SCENARIO(large_blocks_give_up_their_pages),
              SCENARIO(shrinking_leaves_the_tail_waiting))
