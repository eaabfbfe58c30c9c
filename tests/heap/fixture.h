/* A heap of its own for each unit test, with no collector attached. */
#pragma once

#include "base/options.h"
#include "heap/block.h"
#include "heap/heap.h"
#include "heap/idle.h"
#include "heap/pages.h"

#include <criterion/criterion.h>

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
