#include "heap/owned.h"

#include "base/assert.h"
#include "base/bitmap.h"
#include "heap/backing.h"
#include "heap/heap.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/remote.h"
#include "heap/span_pool.h"
#include "heap/touched.h"

#include <stdlib.h>
#include <string.h>

enum { HEAPS_TENDED_AT_ONCE = 4, SPANS_OF_BUSY_CLASS = 6, OCCUPIED_LAG = 64 * 1024 };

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

static void format_span(struct span *span, struct size_class size_class, size_t slots, bool is_zero)
{
    span->size_class = size_class;
    span->reciprocal = UINT32_MAX / (uint32_t)span->slot_size + 1;
    span->slots = (uint16_t)slots;
    span->used = 0;
    span->free_groups = UINT64_MAX >> (64 - span->groups);
    span->may_have_holes = true;
    memset(span->states, is_zero ? SLOT_FRESH : SLOT_FREE, slots);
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

bool owned_add_span(struct thread_heap *heap, struct size_class size_class)
{
    size_t slot_size = size_class_slot(size_class);
    size_t pages = pages_for_new_span(slot_size, heap->classes[size_class.index].count);
    size_t bytes = pages << PAGE_SHIFT, slots = bytes / slot_size;
    /* An address in the tail past the last slot divides to one of two absent slots. */
    size_t states = bytes % slot_size == 0 ? slots : slots + 2;

    heap_lock(&page_lock);
    struct span *span = span_new(align_up(states, GROUP_SLOTS) / GROUP_SLOTS);
    bool placed = span && pages_acquire(span, SPAN_SMALL, pages, PAGE_BYTES);
    struct page_history history = {0};
    if (placed) {
        span->slot_size = slot_size;
        history = pages_put_to_use(span, span_pages(span));
    } else if (span) {
        span_delete(span);
    }
    heap_unlock(&page_lock);
    if (!placed)
        return false;
    format_span(span, size_class, slots, range_size(history.dirty) == 0);
    take_ownership(heap, span);
    /* A class that has grown this far will use the whole span, and each page has a slot's start. */
    if (history.any_absent && class_spans_of(span)->count >= SPANS_OF_BUSY_CLASS &&
        !span_may_be_sparse(span))
        backing_populate(span_range(span));
    return true;
}

struct span *owned_add_used_span(struct thread_heap *heap, struct size_class size_class)
{
    if (!owned_add_span(heap, size_class))
        return NULL;
    struct span **with_room = &heap->classes[size_class.index].with_room;
    struct span *span = (*with_room)->previous;
    span_list_remove(with_room, span);
    span->used = span->slots;
    span->free_groups = 0;
    count_occupied(heap, (ptrdiff_t)(span->slots * span->slot_size));
    return span;
}

void owned_return_slots(struct span *span, size_t count, uint64_t groups)
{
    if (count == 0)
        return;
    CHECK(count <= span->used);
    if (span->used == span->slots)
        span_list_append(&class_spans_of(span)->with_room, span);
    span->used -= (uint32_t)count;
    span->free_groups |= groups;
    span->may_have_holes = true;
    count_occupied(span->owner, -(ptrdiff_t)(count * span->slot_size));
    if (span->used > 0)
        return;
    give_up_ownership(span);
    span->owner = NULL;
    heap_lock(&page_lock);
    pages_release(span);
    heap_unlock(&page_lock);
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

void owned_take_slots(struct span *span, struct free_slot *entry, size_t count)
{
    size_t slot_size = span->slot_size;
    span->used += (uint32_t)count;
    span->was_taken_from = true;
    if (unlikely(span->absent_grains > 0)) {
        span->may_have_holes = true;
        heap_lock(&page_lock);
        pages_note_absent(span, 0);
        heap_unlock(&page_lock);
    }
    count_occupied(span->owner, (ptrdiff_t)(count * slot_size));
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

static void steal_span(struct thread_heap *heap, struct thread_heap *orphan,
                       struct size_class size_class)
{
    struct span *span = orphan->classes[size_class.index].with_room;
    if (span == NULL || orphan->bins[size_class.index].top->block != NULL)
        return;
    give_up_ownership(span);
    take_ownership(heap, span);
}

void owned_tend_others(struct thread_heap *heap, struct size_class size_class)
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
