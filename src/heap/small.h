/* Small blocks: the lock-free fast paths, and the slow paths that fill and empty the bins.
 *
 * A thread may be stopped between any two instructions of a fast path. That is safe because the
 * collector spares both the slots in bins and the live blocks that registers point to, and each
 * path enters the one set before it leaves the other. */
#pragma once

#include "heap/clear.h"
#include "heap/page_map.h"
#include "heap/thread_heap.h"

/* A growing heap hands out slots in address order. */
enum { ALLOCATION_LOOKAHEAD = 1024 };

/* Keeps the compiler from moving stores across, and holds `block` in a register until here. */
static ALWAYS_INLINE void hold_in_register(const void *block)
{
    __asm__ volatile("" : : "r"(block) : "memory");
}

static ALWAYS_INLINE bool bin_is_empty(const struct bin *bin)
{
    return bin->top->block == NULL;
}

/* The bin is not empty. */
static ALWAYS_INLINE void *bin_pop(struct bin *bin)
{
    struct free_slot *top = bin->top, slot = *top;
    hold_in_register(slot.block);
    *slot.state = SLOT_LIVE;
    hold_in_register(slot.block);
    bin->top = top + 1;
    __builtin_prefetch((char *)slot.block + ALLOCATION_LOOKAHEAD, 1);
    if (slot.block == NULL)
        __builtin_unreachable();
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

/* As bin_take, for a slot that is to be cleared whole. */
__attribute__((returns_nonnull)) void *bin_take_whole(struct thread_heap *heap, struct bin *bin,
                                                      size_t size);

/* Pops the slot for `size` bytes from its bin, which is not empty, and clears it: see clear.h. */
static ALWAYS_INLINE void *bin_take(struct thread_heap *heap, struct bin *bin, size_t size,
                                    bool zeroed)
{
    if (size >= (zeroed ? CLEARED_HEAD : heap->cleared_whole_from))
        return bin_take_whole(heap, bin, size);
    void *block = bin_pop(bin);
    clear_head(block, size);
    return block;
}

/* For a size under LARGEST_SLOT, and an attached thread. NULL sends the caller to its slow path. */
static ALWAYS_INLINE void *small_try_bin(struct thread_heap *heap, size_t size, bool zeroed)
{
    struct bin *bin = &heap->bins[size_class_above(size).index];
    if (unlikely(--heap->calls_before_look < 0) || unlikely(bin_is_empty(bin)))
        return NULL;
    return bin_take(heap, bin, size, zeroed);
}

/* The state of the slot that small_try_bin will give for that size, if it gives one. */
static ALWAYS_INLINE uint8_t *small_next_state(const struct thread_heap *heap, size_t size)
{
    return heap->bins[size_class_above(size).index].top->state;
}

/* As small_try_bin, for any size and thread. */
static ALWAYS_INLINE void *small_try_allocate(size_t size, bool zeroed)
{
    struct thread_heap *heap = this_thread_heap;
    return likely(size < heap->fast_limit) ? small_try_bin(heap, size, zeroed) : NULL;
}

/* Whether `block` is the start of a live block in the small span, with no flag above `flags`. */
static ALWAYS_INLINE bool small_find_live(struct span *span, const void *block, uint8_t flags,
                                          uint8_t **state)
{
    uint64_t quotient = span_divide(span, (uintptr_t)block);
    *state = &span->states[quotient >> 32];
    return likely((uint32_t)quotient < span->reciprocal &&
                  (int8_t) * *state <= (int8_t)(SLOT_LIVE | flags));
}

static ALWAYS_INLINE bool small_find_plain(struct span *span, const void *block, uint8_t **state)
{
    return small_find_live(span, block, 0, state);
}

/* The span in which this thread may free the block without a lock, or NULL. Takes any address. */
static ALWAYS_INLINE struct span *small_own_span(const struct thread_heap *heap, const void *block)
{
    struct span *span = span_at((uintptr_t)block);
    return likely(span != NULL && span->token == heap->token) ? span : NULL;
}

/* Anything else, NULL and misuse too, gives false. */
static ALWAYS_INLINE bool small_try_free(void *block)
{
    struct thread_heap *heap = this_thread_heap;
    struct span *span = small_own_span(heap, block);
    uint8_t *state;
    return span && small_find_live(span, block, SLOT_FLAGS_THAT_FREE_IGNORES, &state) &&
           bin_push(&heap->bins[span->size_class.index], block, state);
}

/* Frees a live block of any thread's. */
void small_free(struct span *span, void *block, uint8_t *state);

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
    struct span *span = small_own_span(heap, block);
    uint8_t *state;
    if (span == NULL || !small_find_plain(span, block, &state))
        return NULL;
    if (small_slot_suits(span->slot_size, size)) { /* it may have shrunk */
        size_t slack = span->slot_size - size;
        if (slack <= CLEARED_HEAD || heap->cleared_whole_from != SIZE_MAX)
            clear_in_slot(heap, (char *)block + size, slack);
        return block;
    }
    struct bin *old_bin = &heap->bins[span->size_class.index];
    struct bin *new_bin = &heap->bins[size_class_above(size).index];
    if (unlikely(old_bin->top == old_bin->limit || bin_is_empty(new_bin)))
        return NULL;
    void *moved = bin_take(heap, new_bin, size, false);
    __builtin_memcpy(moved, block, min_size(size, span->slot_size));
    if (unlikely(!bin_push(old_bin, block, state))) /* closed while clearing was in the kernel */
        small_free(span, block, state);
    return moved;
}

/* NULL means out of memory. */
void *small_allocate(struct size_class size_class, bool zeroed);

/* Frees a plain block of another heap's, or of any while frees are logged. Anything else gives
 * false. */
bool small_try_free_remote(void *block);

/* The entries that a heap's bins need in all. */
size_t small_bin_storage(void);
void small_init_bins(struct thread_heap *heap);

/* The rest needs the owner's lock. */

/* Gives the slots in the bins back to their spans. No thread may be in a fast path of the heap. */
void small_empty_bins(struct thread_heap *heap);

/* The same, and gives the bins' own memory to the kernel. */
void small_close_bins(struct thread_heap *heap);

/* About how much memory the bins keep from going back. Its thread may be running. */
size_t small_bytes_pinned(const struct thread_heap *heap);

/* For a heap whose thread a fork may have caught halfway through a push or a pop. */
void small_repair_bins(struct thread_heap *heap);
