/* Allocation as every entry point does it. `caller` is the entry point's return address. These set
 * errno to ENOMEM when they fail, and leave it alone otherwise. */
#pragma once

#include "heap/block.h"
#include "heap/small.h"

#define CALLER() __builtin_return_address(0)

struct allocation {
    struct block_request block;
    uint8_t flags; /* any of SLOT_POINTER_FREE and SLOT_KEPT */
    const struct block_layout *layout;
};

void *allocate_as(struct allocation allocation, void *caller);
void *allocate_slowly(size_t size, void *caller);
void *allocate_zeroed_slowly(size_t size, void *caller);
void deallocate_slowly(void *address, void *caller);

static ALWAYS_INLINE void *allocate(size_t size, void *caller)
{
    void *block = small_try_allocate(size, false);
    return likely(block != NULL) ? block : allocate_slowly(size, caller);
}

static ALWAYS_INLINE void deallocate(void *address, void *caller)
{
    if (unlikely(!small_try_free(address)))
        deallocate_slowly(address, caller);
}

/* `alignment` is a power of two. */
void *allocate_aligned(size_t size, size_t alignment, void *caller);

/* The dynamic loader's calloc. */
void *allocate_for_loader(size_t size, void *caller);

/* For a non-NULL block and a size above 0. The block keeps its kind. */
void *reallocate(void *address, size_t size, void *caller);

/* 0 for anything but a live block's start. */
size_t usable_size(const void *address);

/* If set, is asked once a collection has not helped; true means try again. */
extern HIDDEN bool (*_Atomic out_of_memory_hook)(size_t size);
