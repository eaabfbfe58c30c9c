/* Small blocks: the lock-free fast paths, and the slow paths that fill and empty the bins.
 *
 * A thread may be stopped between any two instructions of a fast path. That is safe because the
 * collector spares both the slots in bins and the live blocks that registers point to, and each
 * path enters the one set before it leaves the other. */
#pragma once

#include "heap/page_map.h"
#include "heap/thread_heap.h"

/* Keeps the compiler from moving stores across, and holds `block` in a register until here. */
static ALWAYS_INLINE void hold_in_register(const void *block)
{
    __asm__ volatile("" : : "r"(block) : "memory");
}

/* Pops a slot from the bin; NULL if it is empty. */
static ALWAYS_INLINE void *bin_pop(struct bin *bin)
{
    struct free_slot *top = bin->top, slot = *top;
    if (unlikely(slot.block == NULL))
        return NULL;
    hold_in_register(slot.block);
    *slot.state = SLOT_LIVE;
    hold_in_register(slot.block);
    bin->top = top + 1;
    return slot.block;
}

/* Pushes a live block's slot; false if the bin is full. */
static ALWAYS_INLINE bool bin_push(struct bin *bin, void *block, uint8_t *state)
{
    struct free_slot *top = bin->top;
    if (unlikely(top == bin->limit))
        return false;
    top[-1].block = block;
    hold_in_register(block);
    top[-1].state = state;
    hold_in_register(block);
    bin->top = top - 1;
    hold_in_register(block);
    *state = SLOT_FREE;
    return true;
}

/* NULL sends the caller to its slow path. */
static ALWAYS_INLINE void *small_try_allocate(size_t size)
{
    struct thread_heap *heap = this_thread_heap;
    if (unlikely(size >= heap->fast_limit))
        return NULL;
    return bin_pop(&heap->bins[size_class_above(size).index]);
}

/* The state of `block` if it is the start of a slot of the small span `span`, else NULL. */
static ALWAYS_INLINE uint8_t *small_state_of(struct span *span, const void *block)
{
    uint64_t quotient = span_divide(span, (uintptr_t)block);
    return likely((uint32_t)quotient < span->reciprocal) ? &span->states[quotient >> 32] : NULL;
}

/* Frees a plain live block of this thread's. Anything else, NULL and misuse too, gives false. */
static ALWAYS_INLINE bool small_try_free(void *block)
{
    struct thread_heap *heap = this_thread_heap;
    struct span *span = span_at((uintptr_t)block);
    if (unlikely(span == NULL || span->token != heap->token))
        return false;
    uint8_t *state = small_state_of(span, block);
    if (unlikely(state == NULL || *state != SLOT_LIVE))
        return false;
    return bin_push(&heap->bins[span->size_class.index], block, state);
}

/* NULL means out of memory. */
void *small_allocate(struct size_class size_class);

/* Frees a live block of any thread's. */
void small_free(struct span *span, void *block, uint8_t *state);

/* The entries that a heap's bins need in all. */
size_t small_bin_storage(void);
void small_init_bins(struct thread_heap *heap);

/* The rest needs the owner's lock. */

/* Gives the slots in the bins back to their spans. Only for the heap's own thread. */
void small_empty_bins(struct thread_heap *heap);

/* For a heap whose thread a fork may have caught halfway through a push or a pop. */
void small_repair_bins(struct thread_heap *heap);

/* Counts slots in `groups` that have become available. May release the span. */
void small_return_slots(struct span *span, size_t count, uint64_t groups);
