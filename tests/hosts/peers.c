/* Linked with one other allocator at a time, whose own calls it mixes with malloc and free. */
#include "roots/common.h"

#include <malloc.h>

#define WEAK __attribute__((weak))
WEAK void *mallocx(size_t size, int flags), *rallocx(void *block, size_t size, int flags);
WEAK void dallocx(void *block, int flags), sdallocx(void *block, size_t size, int flags);
WEAK size_t sallocx(void *block, int flags),
    xallocx(void *block, size_t size, size_t more, int flags);
WEAK int mallctl(const char *name, void *old, size_t *old_size, void *new, size_t new_size);
WEAK void *mi_malloc(size_t size), *mi_realloc(void *block, size_t size), mi_free(void *block);
WEAK void *mi_realloc_aligned(void *block, size_t size, size_t alignment);
WEAK size_t mi_usable_size(void *block);
WEAK void *tc_malloc(size_t size), *tc_realloc(void *block, size_t size), tc_free(void *block);
WEAK size_t tc_malloc_size(void *block);

struct peer {
    void *(*allocate)(size_t size), *(*resize)(void *block, size_t size);
    size_t (*measure)(void *block);
    void (*release)(void *block);
};

static void *fill(void *block)
{
    return memset(block, 1, BLOCK_SIZE);
}

static void mix(struct peer peer)
{
    void *(*const sources[])(size_t size) = {malloc, peer.allocate};
    void (*const sinks[])(void *block) = {free, peer.release};
    for (int i = 0; i < 4000; i++) {
        void *block = peer.resize(fill(sources[i & 1](BLOCK_SIZE)), BLOCK_SIZE + i);
        block = realloc(block, BLOCK_SIZE + 2 * i);
        check_block(block, 0);
        MUST(malloc_usable_size(block) == peer.measure(block));
        MUST(peer.measure(block) >= (size_t)(BLOCK_SIZE + i));
        sinks[i >> 1 & 1](block);
    }
    void *theirs = peer.allocate(BLOCK_SIZE);
    free(theirs);
    bool came_back = false;
    for (int i = 0; i < 10000 && !came_back; i++)
        came_back = peer.allocate(BLOCK_SIZE) == theirs;
    MUST(came_back);
    hold_in(peer.allocate(BLOCK_COUNT * sizeof(void *)));
}

static void *je_allocate(size_t size)
{
    return mallocx(size, 0);
}

static void *je_resize(void *block, size_t size)
{
    return rallocx(block, size, 0);
}

static size_t je_measure(void *block)
{
    return sallocx(block, 0);
}

static void je_release(void *block)
{
    sdallocx(block, sallocx(block, 0), 0);
}

static void with_jemalloc(void)
{
    enum { PAGE_ALIGNED = 12, ZEROED = 0x40 };
    mix((struct peer){je_allocate, je_resize, je_measure, je_release});
    char *block = rallocx(make_block(0), 1000, PAGE_ALIGNED | ZEROED);
    MUST((uintptr_t)block % (1 << PAGE_ALIGNED) == 0 && block[999] == 0);
    check_block(block, 0);
    MUST(xallocx(block, 1 << 20, 0, 0) == malloc_usable_size(block));
    dallocx(block, 0);
}

static void with_mimalloc(void)
{
    mix((struct peer){mi_malloc, mi_realloc, mi_usable_size, mi_free});
    void *block = mi_realloc_aligned(make_block(0), 1000, PAGE);
    MUST((uintptr_t)block % PAGE == 0);
    check_block(block, 0);
}

static void with_tcmalloc(void)
{
    mix((struct peer){tc_malloc, tc_realloc, tc_malloc_size, tc_free});
}

/* folly and RocksDB want all of jemalloc's names. Others use sdallocx if it alone is there. */
static void with_none(void)
{
    MUST(!mallocx && !mallctl && !mi_malloc && !tc_malloc);
    if (sdallocx)
        sdallocx(make_block(0), BLOCK_SIZE, 0);
    churn();
}

SCENARIO_MAIN(SCENARIO(with_jemalloc), SCENARIO(with_mimalloc), SCENARIO(with_tcmalloc),
              SCENARIO(with_none))
