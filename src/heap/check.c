/* The heap's invariants, as code. Runs while the world is stopped. */
#include "base/assert.h"
#include "base/bitmap.h"
#include "heap/block.h"
#include "heap/free_runs.h"
#include "heap/heap.h"
#include "heap/pages.h"
#include "heap/thread_heap.h"

struct census {
    struct page_counts pages;
    size_t free_runs, small_spans, spans_with_room;
    size_t slots_in_bins; /* as the spans' counts imply */
};

/* Markers use the place of the descriptor's own, and leave it zero. */
static void check_marks(struct span *span)
{
    REQUIRE(group_equal(slot_mark((const uint8_t *)span), 0) == UINT64_MAX);
    for (size_t group = 0; !span->has_marks && group < span->groups; group++)
        REQUIRE(group_equal(slot_mark(span_group(span, group)), 0) == UINT64_MAX);
}

static void check_small_span(struct span *span, struct census *census)
{
    REQUIRE(span->owner != NULL && span->pages <= SMALL_SPAN_MAX_PAGES);
    REQUIRE(span->slot_size == size_class_slot(span->size_class));
    REQUIRE(span->slots == range_size(span_range(span)) / span->slot_size);
    size_t available = 0, findable = 0, absent = 0;
    for (size_t group = 0; group < span->groups; group++) {
        const uint8_t *states = span_group(span, group);
        uint64_t free = group_available(states), missing = group_equal(states, SLOT_ABSENT);
        REQUIRE(~(free | missing | group_live(states, 0) | group_equal(states, SLOT_REMOTE)) == 0);
        available += count_bits(free);
        findable += span->free_groups >> group & 1 ? count_bits(free) : 0;
        absent += count_bits(missing);
    }
    REQUIRE(absent == (size_t)span->groups * GROUP_SLOTS - span->slots);
    REQUIRE(span->used > 0 && span->used <= span->slots && findable >= span->slots - span->used);
    census->slots_in_bins += available - (span->slots - span->used);
    census->small_spans++;
    census->spans_with_room += span->used < span->slots;
}

static void check_span(struct span *span, struct census *census)
{
    struct range pages = span_pages(span);
    size_t resident = bitmap_count(page_map.resident, pages);
    size_t dirty = bitmap_count(page_map.dirty, pages);
    REQUIRE(dirty <= resident);
    for (size_t page = pages.start; page < pages.end; page++) {
        bool named = span->kind != SPAN_FREE || page == pages.start || page == pages.end - 1;
        REQUIRE(page_map.spans[page] == (named ? span : NULL));
    }
    if (span->kind == SPAN_FREE) {
        REQUIRE(pages.end < free_frontier && page_map.spans[pages.end]->kind != SPAN_FREE);
        census->free_runs++;
        census->pages.idle += resident;
    } else if (span->kind == SPAN_AVOIDED) {
        census->pages.avoided += span->pages;
    } else {
        REQUIRE(span_has_blocks(span) && dirty == span->pages);
        census->pages.used += span->pages;
        census->pages.absent_bytes += (size_t)span->absent_grains * TOUCH_GRAIN;
        check_marks(span);
    }
    if (span->kind == SPAN_SMALL)
        check_small_span(span, census);
    if (span->kind == SPAN_LARGE)
        REQUIRE((span->states[0] & SLOT_LIVE) && span->slot_size == range_size(span_range(span)));
}

static void check_bin(struct thread_heap *heap, size_t index, struct census *census)
{
    const struct free_slot *top = heap->bins[index].top;
    REQUIRE(top >= heap->bins[index].limit);
    for (const struct free_slot *entry = top; entry->block; entry++) {
        struct block block;
        REQUIRE(block_find((uintptr_t)entry->block, &block) && block.state == entry->state);
        REQUIRE(block.span->owner == heap && block.span->size_class.index == index);
        /* Only the top entry can be halfway through a push or a pop. */
        REQUIRE(!(*entry->state & ~(SLOT_RECLAIMED | SLOT_FRESH)) ||
                (entry == top && block_is_live(block)));
        census->slots_in_bins -= !block_is_live(block);
    }
}

static void check_thread_heap(struct thread_heap *heap, struct census *census)
{
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++) {
        const struct class_spans *spans = &heap->classes[index];
        census->small_spans -= spans->count;
        for (const struct span *span = spans->with_room; span; span = span->next) {
            REQUIRE(span->owner == heap && span->size_class.index == index);
            REQUIRE(span->used < span->slots && span->next->previous == span);
            census->spans_with_room--;
            if (span->next == spans->with_room)
                break;
        }
        check_bin(heap, index, census);
    }
}

static bool count_off_run(struct range pages, void *census)
{
    REQUIRE(page_map.spans[pages.start]->kind == SPAN_FREE);
    ((struct census *)census)->free_runs--;
    return true;
}

void heap_check(void)
{
    struct census census = {0};
    for (size_t page = 1; page < free_frontier; page += page_map.spans[page]->pages) {
        REQUIRE(page_map.spans[page] && page_map.spans[page]->start == page_address(page));
        check_span(page_map.spans[page], &census);
    }
    struct range tail = {free_frontier, max_size(free_frontier, heap_region.size >> PAGE_SHIFT)};
    census.pages.idle += bitmap_count(page_map.resident, tail);
    free_runs_each(count_off_run, &census);
    for (size_t i = 0; i < thread_heap_count(); i++)
        check_thread_heap(thread_heap_at(i), &census);

    REQUIRE(census.pages.used == page_counts.used && census.pages.idle == page_counts.idle);
    REQUIRE(census.pages.absent_bytes == page_counts.absent_bytes);
    REQUIRE(census.pages.avoided == page_counts.avoided && census.free_runs == 0);
    REQUIRE(census.small_spans == 0 && census.spans_with_room == 0 && census.slots_in_bins == 0);
}
