/* Small blocks: the lock-free fast paths, and the slow paths that fill and empty the bins.
 *
 * A thread may be stopped between any two instructions of a fast path. That is safe because the
 * collector spares both the slots in bins and the live blocks that registers point to, and each
 * path enters the one set before it leaves the other. */
#pragma once

#include "heap/page_map.h"
#include "heap/thread_heap.h"

/* A growing heap hands out slots in address order. */
enum { ALLOCATION_LOOKAHEAD = 1024 };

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
    __builtin_prefetch((char *)slot.block + ALLOCATION_LOOKAHEAD, 1);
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

/* Whether `block` is the start of a live block without flags in the small span. */
static ALWAYS_INLINE bool small_find_plain(struct span *span, const void *block, uint8_t **state)
{
    uint64_t quotient = span_divide(span, (uintptr_t)block);
    *state = &span->states[quotient >> 32];
    return likely((uint32_t)quotient < span->reciprocal && **state == SLOT_LIVE);
}

/* Finds the span and state of a plain live block that this thread may free without a lock. Anything
 * else, NULL and misuse too, gives false. */
static ALWAYS_INLINE bool small_find_own(const struct thread_heap *heap, const void *block,
                                         struct span **span, uint8_t **state)
{
    *span = span_at((uintptr_t)block);
    if (unlikely(*span == NULL || (*span)->token != heap->token))
        return false;
    return small_find_plain(*span, block, state);
}

static ALWAYS_INLINE bool small_try_free(void *block)
{
    struct thread_heap *heap = this_thread_heap;
    struct span *span;
    uint8_t *state;
    return small_find_own(heap, block, &span, &state) &&
           bin_push(&heap->bins[span->size_class.index], block, state);
}

/* Whether a slot holds `size` bytes and a spare one, and is not much too large for them. */
static ALWAYS_INLINE bool small_slot_suits(size_t slot_size, size_t size)
{
    return size < slot_size && (size >= slot_size / 2 || slot_size <= 2 * (size_t)GRANULE);
}

/* realloc between small blocks, for a size under LARGEST_SLOT. NULL sends the caller to its slow
 * path. */
static ALWAYS_INLINE void *small_try_resize(void *block, size_t size)
{
    struct thread_heap *heap = this_thread_heap;
    struct span *span;
    uint8_t *state;
    if (!small_find_own(heap, block, &span, &state))
        return NULL;
    if (small_slot_suits(span->slot_size, size))
        return block;
    struct bin *old_bin = &heap->bins[span->size_class.index];
    void *moved = likely(old_bin->top != old_bin->limit)
                      ? bin_pop(&heap->bins[size_class_above(size).index])
                      : NULL;
    if (likely(moved != NULL)) {
        __builtin_memcpy(moved, block, min_size(size, span->slot_size));
        bin_push(old_bin, block, state);
    }
    return moved;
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
