/* A heap of its own for each unit test, with no collector attached. */
#pragma once

#include "base/options.h"
#include "heap/block.h"
#include "heap/heap.h"
#include "heap/idle.h"
#include "heap/pages.h"

#include <criterion/criterion.h>
#include <sys/mman.h>
#include <unistd.h>

static inline void start_heap(void)
{
    options_set_defaults(&options);
    heap_init();
}

static inline char *new_block(size_t size)
{
    char *block = block_allocate((struct block_request){.size = size});
    cr_assert_not_null(block);
    return block;
}

static inline struct block block_of(const void *address)
{
    struct block block = {0};
    cr_assert(block_find((uintptr_t)address, &block));
    return block;
}

static inline void delete_block(void *address)
{
    cr_assert(block_free(block_of(address)));
}

static inline bool page_is_resident(uintptr_t address)
{
    unsigned char resident;
    if (mincore((void *)align_down(address, getpagesize()), 1, &resident) != 0)
        cr_assert_fail("no page at %#lx", address);
    return resident & 1;
}

/* A kernel page may be larger than one of the heap's, and so hold parts of two spans. */
static inline struct range whole_kernel_pages(struct range bytes)
{
    uintptr_t start = align_up(bytes.start, getpagesize());
    return (struct range){start, max_size(start, align_down(bytes.end, getpagesize()))};
}

static inline size_t resident_bytes(struct range bytes)
{
    struct range pages = whole_kernel_pages(bytes);
    size_t resident = 0;
    for (uintptr_t page = pages.start; page < pages.end; page += getpagesize())
        resident += page_is_resident(page) ? getpagesize() : 0;
    return resident;
}
