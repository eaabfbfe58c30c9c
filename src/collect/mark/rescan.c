/* Runs while the world is stopped, or in a snapshot. */
#include "collect/mark/rescan.h"

#include "base/bitmap.h"
#include "collect/mark/mark.h"
#include "heap/free_runs.h"
#include "heap/touched.h"
#include "os/lock.h"

#define PAGES_AT_ONCE (128 * MIB / PAGE_BYTES) /* enough to keep the helpers busy */
#define BRIDGED_GAP KIB
#define BRIDGED_SLOT 128

/* Neighbouring plain slots, as one entry that is not yet pushed. */
struct run {
    struct range slots;
};

static void flush(struct run *run)
{
    if (range_size(run->slots) > 0)
        marker_push(&lead_marker, run->slots);
    run->slots = (struct range){0, 0};
}

/* Where blocks are roots the slots between are zeros, and reading on is cheaper than a jump. */
static void extend(struct run *run, struct range slots)
{
    if (slots.start - run->slots.end > (mark_plan.blocks_are_roots ? BRIDGED_GAP : 0)) {
        flush(run);
        run->slots.start = slots.start;
    }
    run->slots.end = slots.end;
}

static uint64_t slots_to_scan(const uint8_t *states)
{
    uint64_t slots = arch_match_bytes(states, SLOT_LIVE | SLOT_POINTER_FREE, SLOT_LIVE);
    return slots & (mark_plan.blocks_are_roots ? ~group_live(states, SLOT_QUARANTINED)
                                               : group_equal(slot_mark(states), mark_plan.mark));
}

static void queue_group(struct run *run, struct span *span, size_t group)
{
    const uint8_t *states = span_group(span, group);
    size_t first = group * GROUP_SLOTS;
    uint64_t slots = slots_to_scan(states);
    if (slots == 0)
        return;
    uint64_t apart = span_may_be_sparse(span) ? slots : slots & group_live(states, SLOT_TYPED);
    if (mark_plan.blocks_are_roots && span->slot_size <= BRIDGED_SLOT)
        slots = UINT64_MAX << lowest_bit(slots) & UINT64_MAX >> (63 - highest_bit(slots));
    for (slots &= ~apart; slots != 0;) {
        uint64_t after_run = slots + (slots & -slots);
        size_t end = after_run ? lowest_bit(after_run) : GROUP_SLOTS;
        extend(run, (struct range){span_slot_address(span, first + lowest_bit(slots)),
                                   span_slot_address(span, first + end)});
        slots &= after_run;
    }
    for (; apart != 0; apart &= apart - 1) {
        struct block block = block_at(span, first + lowest_bit(apart));
        marker_push_block(&lead_marker, block, block_slot(block));
    }
}

/* Ranges were queued in address order, and the stack's top is read first. */
static void reverse_from(size_t depth)
{
    struct range *entries = marker_entries(&lead_marker);
    for (size_t low = depth, high = lead_marker.depth; low + 1 < high; low++, high--) {
        struct range entry = entries[low];
        entries[low] = entries[high - 1];
        entries[high - 1] = entry;
    }
}

static void queue_spans(size_t *page, size_t pages)
{
    struct run run = {0};
    size_t depth = lead_marker.depth;
    for (size_t end = min_size(*page + pages, free_frontier); *page < end;) {
        struct span *span = page_map_step(page);
        bool is_wanted =
            span && span_has_blocks(span) &&
            (mark_plan.blocks_are_roots || mark_plan.mark == 0 || span_may_have_marks(span));
        for (size_t group = 0; is_wanted && group < span->groups; group++)
            queue_group(&run, span, group);
    }
    flush(&run);
    reverse_from(depth);
    if (*page >= free_frontier)
        *page = 0;
}

void rescan_queue_some(size_t *page)
{
    queue_spans(page, PAGES_AT_ONCE);
}

void rescan_heap(void)
{
    for (size_t page = 1; page != 0; mark_drain(NO_DEADLINE))
        rescan_queue_some(&page);
}

void rescan_heap_slowly(void)
{
    for (size_t page = 1; page != 0; mark_drain(NO_DEADLINE))
        queue_spans(&page, 1);
}
