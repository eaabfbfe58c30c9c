#include "heap/small.h"

#include "base/assert.h"
#include "base/bitmap.h"
#include "heap/heap.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/remote.h"
#include "heap/sweep.h"

#include <stdlib.h>
#include <string.h>

enum { BIN_BYTES = 64 * 1024, BIN_FEWEST = 4, BIN_MOST = 256 };
enum { HEAPS_TENDED_AT_ONCE = 4, OCCUPIED_LAG = 64 * 1024 };

static size_t bin_capacity(struct size_class size_class)
{
    uint32_t slots = BIN_BYTES / (uint32_t)size_class_slot(size_class);
    return max_size(BIN_FEWEST, min_size(slots, BIN_MOST));
}

size_t small_bin_storage(void)
{
    size_t entries = 1;
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++)
        entries += bin_capacity((struct size_class){(uint8_t)index}) + 1;
    return entries;
}

/* An unused bin is both empty and full. Storage is dealt out on first use, to touch few pages. */
void small_init_bins(struct thread_heap *heap)
{
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++)
        heap->bins[index] = (struct bin){heap->storage, heap->storage};
    heap->unused_storage = heap->storage + 1;
}

static void open_bin(struct thread_heap *heap, struct size_class size_class)
{
    struct free_slot *bottom = heap->unused_storage + bin_capacity(size_class);
    heap->bins[size_class.index] = (struct bin){.top = bottom, .limit = heap->unused_storage};
    heap->classes[size_class.index].bin_bottom = bottom;
    heap->unused_storage = bottom + 1;
}

static struct class_spans *class_spans_of(struct span *span)
{
    return &span->owner->classes[span->size_class.index];
}

static void count_occupied(struct thread_heap *heap, ptrdiff_t change)
{
    heap->occupied_change += change;
    if (labs(heap->occupied_change) >= OCCUPIED_LAG) {
        heap_facts.occupied += heap->occupied_change;
        heap->occupied_change = 0;
    }
}

/* A class's spans double in size as it grows, so that thousands of threads stay cheap. */
static size_t pages_for_new_span(size_t slot_size, size_t spans_so_far)
{
    size_t full_size = slot_size <= 4 * KIB ? SMALL_SPAN_MAX_PAGES / 2 : SMALL_SPAN_MAX_PAGES;
    size_t most = min_size((size_t)1 << min_size(spans_so_far, 4), full_size);
    size_t slots = max_size(1, (most << PAGE_SHIFT) / slot_size);
    size_t pages = pages_for(slots * slot_size);
    while ((pages << PAGE_SHIFT) % slot_size > (pages << PAGE_SHIFT) / 8)
        pages++;
    return pages;
}

static void format_span(struct span *span, struct size_class size_class, size_t slots)
{
    span->size_class = size_class;
    span->slot_size = size_class_slot(size_class);
    span->reciprocal = UINT32_MAX / (uint32_t)span->slot_size + 1;
    span->slots = (uint16_t)slots;
    span->used = 0;
    span->free_groups = UINT64_MAX >> (64 - span->groups);
    memset(span->states, SLOT_FREE, slots);
    memset(span->states + slots, SLOT_ABSENT, (size_t)span->groups * GROUP_SLOTS - slots);
}

static void take_ownership(struct thread_heap *heap, struct span *span)
{
    span->owner = heap;
    class_spans_of(span)->count++;
    span_list_append(&class_spans_of(span)->with_room, span);
}

static void give_up_ownership(struct span *span)
{
    class_spans_of(span)->count--;
    span_list_remove(&class_spans_of(span)->with_room, span);
    span->token = 0;
}

static bool add_span(struct thread_heap *heap, struct size_class size_class)
{
    size_t slot_size = size_class_slot(size_class);
    size_t pages = pages_for_new_span(slot_size, heap->classes[size_class.index].count);
    size_t bytes = pages << PAGE_SHIFT, slots = bytes / slot_size;
    /* An address in the tail past the last slot divides to one of two absent slots. */
    size_t states = bytes % slot_size == 0 ? slots : slots + 2;

    heap_lock(&page_lock);
    struct span *span = span_new(align_up(states, GROUP_SLOTS) / GROUP_SLOTS);
    bool placed = span && pages_acquire(span, SPAN_SMALL, pages, PAGE_BYTES);
    if (placed)
        pages_make_dirty(span_pages(span));
    else if (span)
        span_delete(span);
    heap_unlock(&page_lock);
    if (placed) {
        format_span(span, size_class, slots);
        take_ownership(heap, span);
    }
    return placed;
}

void small_return_slots(struct span *span, size_t count, uint64_t groups)
{
    if (count == 0)
        return;
    CHECK(count <= span->used);
    if (span->used == span->slots)
        span_list_append(&class_spans_of(span)->with_room, span);
    span->used -= (uint32_t)count;
    span->free_groups |= groups;
    count_occupied(span->owner, -(ptrdiff_t)(count * span->slot_size));
    if (span->used > 0)
        return;
    give_up_ownership(span);
    span->owner = NULL;
    heap_lock(&page_lock);
    pages_release(span);
    heap_unlock(&page_lock);
}

static uint64_t group_bit(const struct span *span, const uint8_t *state)
{
    return (uint64_t)1 << ((size_t)(state - span->states) / GROUP_SLOTS);
}

static void return_entries(const struct free_slot *entry, const struct free_slot *end)
{
    while (entry < end) {
        struct span *span = page_map.spans[page_of((uintptr_t)entry->block)];
        const struct free_slot *first = entry;
        size_t slots = span->slots;
        uint64_t groups = 0;
        do {
            groups |= group_bit(span, entry->state);
        } while (++entry < end && (uintptr_t)entry->state - (uintptr_t)span->states < slots);
        small_return_slots(span, (size_t)(entry - first), groups);
    }
}

void small_empty_bins(struct thread_heap *heap)
{
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++) {
        struct free_slot *top = heap->bins[index].top;
        if (top->block == NULL)
            continue;
        heap->bins[index].top = heap->classes[index].bin_bottom;
        return_entries(top, heap->classes[index].bin_bottom);
    }
}

void small_repair_bins(struct thread_heap *heap)
{
    for (struct bin *bin = heap->bins; bin < heap->bins + SIZE_CLASS_COUNT; bin++) {
        if (bin->top->block != NULL && (*bin->top->state & SLOT_LIVE))
            bin->top++;
    }
}

/* The older half goes: the newer is more likely to be cached. */
static void make_room_in_bin(struct thread_heap *heap, struct size_class size_class)
{
    struct bin *bin = &heap->bins[size_class.index];
    struct free_slot *bottom = heap->classes[size_class.index].bin_bottom;
    if (bottom == NULL) {
        open_bin(heap, size_class);
        return;
    }
    size_t kept = (size_t)(bottom - bin->top) / 2;
    return_entries(bin->top + kept, bottom);
    bin->top = memcpy(bottom - kept, bin->top, kept * sizeof *bottom);
}

/* The common case in a growing heap: one vector addition and store for each entry. */
static struct free_slot *take_whole_group(struct free_slot *entry, struct free_slot first,
                                          size_t slot_size)
{
    uintptr_t __attribute__((vector_size(sizeof first)))
    next = {(uintptr_t)first.block, (uintptr_t)first.state},
    step = {slot_size, 1};
#pragma GCC unroll 8
    for (size_t i = 0; i < GROUP_SLOTS; i++, next += step)
        memcpy(entry++, &next, sizeof next);
    return entry;
}

/* Writes `count` available slots of `span`, lowest first. An available slot could also be one that
 * is in the bin, so the bin must hold none of this span's. */
static void take_slots(struct span *span, struct free_slot *entry, size_t count)
{
    size_t slot_size = span->slot_size;
    span->used += (uint32_t)count;
    span->has_young = true;
    for (struct free_slot *end = entry + count; entry < end;) {
        CHECK(span->free_groups != 0);
        size_t group = lowest_bit(span->free_groups);
        uint8_t *states = span_group(span, group);
        char *blocks = (char *)span_slot_address(span, group * GROUP_SLOTS);
        uint64_t available = group_available(states);
        if (available == UINT64_MAX && end - entry >= GROUP_SLOTS) {
            entry = take_whole_group(entry, (struct free_slot){blocks, states}, slot_size);
            available = 0;
        }
        for (; available != 0 && entry < end; available &= available - 1) {
            size_t index = lowest_bit(available);
            *entry++ = (struct free_slot){blocks + index * slot_size, states + index};
        }
        if (available == 0)
            span->free_groups &= span->free_groups - 1;
    }
    if (span->used == span->slots)
        span_list_remove(&class_spans_of(span)->with_room, span);
}

/* Fills half of the empty bin from the spans that the heap has. False if none has room. */
static bool fill_bin(struct thread_heap *heap, struct size_class size_class)
{
    struct class_spans *spans = &heap->classes[size_class.index];
    if (spans->bin_bottom == NULL)
        open_bin(heap, size_class);
    struct bin *bin = &heap->bins[size_class.index];
    struct free_slot *half = spans->bin_bottom - (spans->bin_bottom - bin->limit) / 2;
    while (spans->with_room && bin->top > half) {
        struct span *span = spans->with_room;
        if (sweep_is_due(span)) { /* first, or the sweep would take new blocks for garbage */
            sweep_small_span(span);
            continue;
        }
        size_t count = min_size(span->slots - span->used, (size_t)(bin->top - half));
        take_slots(span, bin->top - count, count);
        bin->top -= count;
        heap->unreported_bytes += count * span->slot_size;
        count_occupied(heap, (ptrdiff_t)(count * span->slot_size));
    }
    return bin->top != spans->bin_bottom;
}

static void steal_span(struct thread_heap *heap, struct thread_heap *orphan,
                       struct size_class size_class)
{
    struct span *span = orphan->classes[size_class.index].with_room;
    if (span == NULL || orphan->bins[size_class.index].top->block != NULL)
        return;
    give_up_ownership(span);
    take_ownership(heap, span);
}

/* Before the heap grows, looks for memory that idle and finished threads are sitting on. */
static void tend_other_heaps(struct thread_heap *heap, struct size_class size_class)
{
    size_t count = thread_heap_count();
    for (size_t n = min_size(count, HEAPS_TENDED_AT_ONCE); n > 0; n--) {
        struct thread_heap *other = thread_heap_at(heap->tending_turn % count);
        if (other != heap && (other->orphaned || other->remote_spans) && lock_try(&other->lock)) {
            remote_drain(other);
            if (other->orphaned)
                steal_span(heap, other, size_class);
            heap_unlock(&other->lock);
        }
        if (heap->classes[size_class.index].with_room)
            return;
        heap->tending_turn++;
    }
}

static bool fill_bin_without_growing(struct thread_heap *heap, struct size_class size_class)
{
    if (fill_bin(heap, size_class))
        return true;
    remote_drain(heap);
    return fill_bin(heap, size_class);
}

static void poll(struct thread_heap *heap, size_t growth)
{
    size_t allocated = heap->unreported_bytes;
    heap->unreported_bytes = 0;
    heap_poll(allocated, growth);
}

/* The hook may run the program's code, which may allocate; so the bin is checked after it. */
static void *refill_and_pop(struct thread_heap *heap, struct size_class size_class)
{
    struct bin *bin = &heap->bins[size_class.index];
    if (heap->unreported_bytes >= heap_hooks.poll_interval)
        poll(heap, 0);
    heap_lock(&heap->lock);
    if (bin->top->block == NULL && !fill_bin_without_growing(heap, size_class)) {
        heap_unlock(&heap->lock);
        poll(heap, (size_t)SMALL_SPAN_MAX_PAGES / 2 * PAGE_BYTES);
        heap_lock(&heap->lock);
        if (bin->top->block == NULL && heap->classes[size_class.index].with_room == NULL)
            tend_other_heaps(heap, size_class);
        if (bin->top->block == NULL && !fill_bin(heap, size_class) && add_span(heap, size_class))
            fill_bin(heap, size_class);
    }
    heap_unlock(&heap->lock);
    return bin_pop(bin);
}

void *small_allocate(struct size_class size_class)
{
    bool attached = thread_heap_attached();
    struct thread_heap *heap = likely(attached) ? this_thread_heap : thread_heap_enter();
    if (unlikely(heap == NULL))
        return NULL;
    void *block = bin_pop(&heap->bins[size_class.index]);
    if (block == NULL)
        block = refill_and_pop(heap, size_class);
    if (unlikely(!attached))
        thread_heap_leave(heap);
    return block;
}

/* The block is live throughout, so nothing before the last step can release its span. */
static void free_own(struct thread_heap *heap, struct span *span, void *block, uint8_t *state)
{
    if (sweep_is_due(span))
        sweep_small_span(span);
    span->has_young = true;
    if (heap_hooks.count_reuse) {
        *state = SLOT_FREE;
        small_return_slots(span, 1, group_bit(span, state));
        return;
    }
    if (span->token != heap->token && !heap_hooks.slow_frees) {
        heap_facts.freeing_activity++;
        span->token = heap->token;
    }
    while (!bin_push(&heap->bins[span->size_class.index], block, state))
        make_room_in_bin(heap, span->size_class);
}

void small_free(struct span *span, void *block, uint8_t *state)
{
    struct thread_heap *heap = this_thread_heap;
    if (span->owner != heap) {
        remote_free(span, state);
        return;
    }
    bool ready = span->token == heap->token || (heap_hooks.slow_frees && !heap_hooks.count_reuse &&
                                                span->has_young && !sweep_is_due(span));
    if (ready && bin_push(&heap->bins[span->size_class.index], block, state))
        return;
    heap_lock(&heap->lock);
    free_own(heap, span, block, state);
    heap_unlock(&heap->lock);
}
