/* Allocation as every entry point does it. `caller` is the entry point's return address. These set
 * errno to ENOMEM when they fail, and leave it alone otherwise. */
#pragma once

#include "heap/block.h"
#include "heap/small.h"

#define CALLER() __builtin_return_address(0)

struct allocation {
    struct block_request block;
    uint8_t flags;                     /* any of SLOT_POINTER_FREE and SLOT_KEPT */
    const struct block_layout *layout; /* with any traits */
};

void *allocate_as(struct allocation allocation, void *caller);
void *allocate_slowly(size_t size, void *caller);
void *allocate_zeroed_slowly(size_t size, void *caller);
void *allocate_aligned_slowly(size_t size, size_t alignment, void *caller);
void deallocate_slowly(void *address, void *caller);

static ALWAYS_INLINE void *allocate(size_t size, void *caller)
{
    void *block = small_try_allocate(size, false);
    return likely(block != NULL) ? block : allocate_slowly(size, caller);
}

/* For any kind but uncollectable, from the thread's bins. NULL sends the caller to its slow path.
 * Stores where the block's state is. */
static ALWAYS_INLINE void *allocate_kind_at_hand(struct allocation allocation, uint8_t **state)
{
    /* A layout takes the place of the spare byte. */
    size_t size = allocation.block.size + (allocation.layout ? sizeof(void *) - 1 : 0);
    struct thread_heap *heap = this_thread_heap;
    if (unlikely(size >= heap->fast_limit || size < allocation.block.size))
        return NULL;
    size_t slot_size = size_class_slot(size_class_above(size));
    *state = small_next_state(heap, size);
    char *address = small_try_bin(heap, size, allocation.block.zeroed);
    if (likely(address != NULL) && (allocation.flags || allocation.layout)) {
        if (allocation.layout)
            ((const struct block_layout **)(address + slot_size))[-1] = allocation.layout;
        /* A collection must see the layout first. No other thread knows the block yet. */
        hold_in_register(address);
        **state = SLOT_LIVE | allocation.flags | (allocation.layout ? SLOT_TYPED : 0);
    }
    return address;
}

static ALWAYS_INLINE void *allocate_at_hand(struct allocation allocation)
{
    return allocate_kind_at_hand(allocation, &(uint8_t *){NULL});
}

/* The bin that the thread may empty with bin_take for plain blocks of that size, or NULL. */
static inline struct bin *allocate_bin_for(size_t size)
{
    struct thread_heap *heap = this_thread_heap;
    return size < heap->fast_limit ? &heap->bins[size_class_above(size).index] : NULL;
}

static ALWAYS_INLINE void deallocate(void *address, void *caller)
{
    if (unlikely(!small_try_free(address)))
        deallocate_slowly(address, caller);
}

/* `alignment` is a power of two. NULL sends the caller to its slow path. */
static ALWAYS_INLINE void *allocate_aligned_at_hand(size_t size, size_t alignment)
{
    if (unlikely(alignment > PAGE_BYTES) || unlikely(block_goes_unpadded(size, alignment)))
        return NULL;
    return small_try_allocate(block_aligned_size(size, alignment), false);
}

static ALWAYS_INLINE void *allocate_aligned(size_t size, size_t alignment, void *caller)
{
    void *block = allocate_aligned_at_hand(size, alignment);
    return likely(block != NULL) ? block : allocate_aligned_slowly(size, alignment, caller);
}

/* The dynamic loader's calloc. */
void *allocate_for_loader(size_t size, void *caller);

/* For a non-NULL block and a size above 0. The block keeps its kind. */
void *reallocate(void *address, size_t size, void *caller);

/* The usable size with the spare byte, which Boehm's interface lets a program fill. */
static inline size_t block_capacity(struct block block)
{
    bool has_spare = block.span->kind == SPAN_SMALL && !(*block.state & SLOT_TYPED);
    return has_spare ? block.span->slot_size : block_usable_size(block);
}

/* 0 for anything but a live block's start. */
size_t usable_size(const void *address);

/* If set, is asked once a collection has not helped; true means try again. */
extern HIDDEN bool (*_Atomic out_of_memory_hook)(size_t size);
