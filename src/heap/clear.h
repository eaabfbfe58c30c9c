/* Clearing reused memory, so that no word of its last user keeps garbage.
 *
 * A slot's head is always cleared. Clearing the rest can cost far more than the program's use of
 * it, so that is rationed: a thread earns a byte for each nanosecond, and one for each byte that it
 * allocates and does not free. Only a program that frees, and fast, can run out. */
#pragma once

#include "base/options.h"
#include "heap/thread_heap.h"
#include "heap/touched.h"

#include <string.h>

enum { CLEARED_HEAD = 4 * GRANULE };

/* Clears the head of the slot for `size` bytes, by stores that may overlap: a branch on the size
 * would be mispredicted. */
static ALWAYS_INLINE void clear_head(char *slot, size_t size)
{
    size_t last = align_down(min_size(size, CLEARED_HEAD - 1), GRANULE);
    __builtin_memset(slot, 0, GRANULE);
    __builtin_memset(slot + (last / 2 & GRANULE), 0, GRANULE);
    __builtin_memset(slot + (last & 2 * (size_t)GRANULE), 0, GRANULE);
    __builtin_memset(slot + last, 0, GRANULE);
}

/* Adds to the ration for the heap's slots, or takes from it. Threads that race here lose a change,
 * which does no harm. */
static inline void clear_earn(struct thread_heap *heap, ptrdiff_t bytes)
{
    const ptrdiff_t most = 64 * MIB;
    ptrdiff_t ration = heap->clearing_ration + bytes;
    heap->clearing_ration = ration > most              ? most
                            : ration < -(ptrdiff_t)MIB ? -(ptrdiff_t)MIB
                                                       : ration;
    bool is_needed = options.mode != MODE_PROTECT; /* which erases each block as it is freed */
    heap->cleared_whole_from =
        (ration > 0 && is_needed) || options.always_clear ? CLEARED_HEAD : SIZE_MAX;
}

/* These clear part of a live block. Where it may be sparse, untouched pages stay out of memory. */

void *clear_in_big_slot(struct thread_heap *heap, void *start, size_t size);

static ALWAYS_INLINE void clear_charge(struct thread_heap *heap, size_t bytes)
{
    heap->clearing_ration -= (ptrdiff_t)bytes;
    if (unlikely(heap->clearing_ration <= 0) && !options.always_clear)
        heap->cleared_whole_from = SIZE_MAX;
}

/* Charges the heap's ration, which the caller has checked. Returns `start`. */
static ALWAYS_INLINE void *clear_in_slot(struct thread_heap *heap, void *start, size_t size)
{
    if (unlikely(size >= LEAST_SPARSE_SLOT))
        return clear_in_big_slot(heap, start, size);
    clear_charge(heap, size);
    return memset(start, 0, size);
}

/* For a block of any size: unless `required`, only if the thread's ration for those allows. */
void clear_in_block(struct range bytes, bool required);
