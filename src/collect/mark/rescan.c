/* Runs while the world is stopped. */
#include "collect/mark/rescan.h"

#include "base/bitmap.h"
#include "collect/mark/mark.h"
#include "heap/free_runs.h"
#include "heap/touched.h"
#include "os/clock.h"
#include "os/lock.h"
#include "os/syscall.h"
#include "os/write_tracker.h"

#define STRIDE (4 * MIB)
#define QUEUED_BEFORE_DRAIN (8 * MIB)
#define BRIDGED_GAP KIB
#define BRIDGED_SLOT 128
/* Pages in a smaller gap are armed too: one system call costs less than two. */
#define ARMED_GAP (4 * KIB)

static struct {
    size_t offset; /* in the heap, where the next stride starts */
    size_t laps;
    size_t dirty_bytes, dirty_bytes_before; /* queued in this lap, and in the last */
    bool has_stalled;
    bool distrust;
} cursor;

struct lap {
    bool tracked;
    size_t page_size;
    struct range queued; /* neighbouring plain slots, as one entry that is not yet pushed */
    struct range to_arm;
    size_t queued_bytes;
};

void rescan_restart(bool distrust)
{
    cursor = (typeof(cursor)){.dirty_bytes_before = SIZE_MAX, .distrust = distrust};
}

bool rescan_has_stalled(void)
{
    return cursor.has_stalled;
}

static void flush_queued(struct lap *lap)
{
    if (range_size(lap->queued) > 0)
        marker_push(&lead_marker, lap->queued);
    lap->queued = (struct range){0, 0};
}

static void flush_to_arm(struct lap *lap)
{
    if (lap->tracked && range_size(lap->to_arm) > 0)
        write_tracker_arm(lap->to_arm);
    lap->to_arm = (struct range){0, 0};
}

static void note_queued(struct lap *lap, struct range part)
{
    lap->queued_bytes += range_size(part);
    if (part.start > lap->to_arm.end + ARMED_GAP) {
        flush_to_arm(lap);
        lap->to_arm.start = align_down(part.start, lap->page_size);
    }
    lap->to_arm.end = max_size(lap->to_arm.end, align_up(part.end, lap->page_size));
}

static void queue_slots(struct lap *lap, struct range slots, struct range written)
{
    struct range part =
        range_overlap(slots, (struct range){written.start - overhang(), written.end + overhang()});
    note_queued(lap, range_overlap(slots, written));
    /* Where blocks are roots the slots between are zeros, and reading on is cheaper than a jump. */
    if (part.start - lap->queued.end > (mark_plan.blocks_are_roots ? BRIDGED_GAP : 0)) {
        flush_queued(lap);
        lap->queued.start = part.start;
    }
    lap->queued.end = part.end;
}

/* The slots of a group whose words count, whatever points to them. */
static uint64_t slots_to_scan(const uint8_t *states)
{
    uint64_t slots = arch_match_bytes(states, SLOT_LIVE | SLOT_POINTER_FREE, SLOT_LIVE);
    return slots & (mark_plan.blocks_are_roots ? ~group_live(states, SLOT_QUARANTINED)
                                               : group_equal(slot_mark(states), mark_plan.mark));
}

static void queue_group(struct lap *lap, struct span *span, size_t group, struct range indexes,
                        struct range written)
{
    const uint8_t *states = span_group(span, group);
    size_t first = group * GROUP_SLOTS;
    uint64_t slots = slots_to_scan(states);
    if (indexes.start > first)
        slots &= UINT64_MAX << (indexes.start - first);
    if (indexes.end < first + GROUP_SLOTS)
        slots &= ~(UINT64_MAX << (indexes.end - first));
    if (slots == 0)
        return;
    uint64_t typed = slots & group_live(states, SLOT_TYPED);
    if (mark_plan.blocks_are_roots && span->slot_size <= BRIDGED_SLOT)
        slots = UINT64_MAX << lowest_bit(slots) & UINT64_MAX >> (63 - highest_bit(slots));
    for (slots &= ~typed; slots != 0;) {
        uint64_t after_run = slots + (slots & -slots);
        size_t end = after_run ? lowest_bit(after_run) : GROUP_SLOTS;
        queue_slots(lap,
                    (struct range){span_slot_address(span, first + lowest_bit(slots)),
                                   span_slot_address(span, first + end)},
                    written);
        slots &= after_run;
    }
    for (; typed != 0; typed &= typed - 1) {
        struct block block = block_at(span, first + lowest_bit(typed));
        marker_push_block(&lead_marker, block, written);
        note_queued(lap, range_overlap(block_slot(block), written));
    }
}

/* Young memory is all written and hardly marked, and each lap would read its marks again. */
static uint64_t groups_to_scan(struct span *span)
{
    if (mark_plan.blocks_are_roots)
        return UINT64_MAX;
    if (span->marks_changed) {
        span->marks_changed = false;
        span->marked_groups = 0;
        for (size_t group = 0; group < span->groups; group++) {
            bool blank = group_equal(slot_mark(span_group(span, group)), 0) == UINT64_MAX;
            span->marked_groups |= (uint64_t)!blank << group;
        }
    }
    return span->marked_groups;
}

static void queue_span(struct lap *lap, struct span *span, struct range written)
{
    struct range part = range_overlap(span_range(span), written);
    struct range indexes = {span_slot_index(span, part.start),
                            span_slot_index(span, part.end - 1) + 1};
    uint64_t groups = groups_to_scan(span) & UINT64_MAX << (indexes.start / GROUP_SLOTS);
    for (; groups != 0 && lowest_bit(groups) * GROUP_SLOTS < indexes.end; groups &= groups - 1)
        queue_group(lap, span, lowest_bit(groups), indexes, written);
}

/* A page that was never touched counts as written, and a big block may have few others. */
static void queue_touched(struct lap *lap, struct span *span, struct range written)
{
    struct range rest = range_overlap(span_range(span), written);
    for (struct range run; range_size(run = touched_find(rest, false)) > 0; rest.start = run.end)
        queue_span(lap, span, run);
}

static void queue_written(void *context, struct range written)
{
    struct lap *lap = context;
    size_t end_page = min_size(pages_for(written.end - page_map.base), free_frontier);
    for (size_t page = page_of(written.start); page < end_page;) {
        struct span *span = page_map_step(&page);
        if (!span || !span_has_blocks(span) || !(span->has_marks || mark_plan.blocks_are_roots))
            continue;
        if (span_may_be_sparse(span))
            queue_touched(lap, span, written);
        else
            queue_span(lap, span, written);
    }
}

/* Arming across a gap is safe: its pages are clean, or hold nothing to scan, or are queued too. */
static void queue_stride(struct lap *lap, struct range stride)
{
    bool distrust = cursor.distrust && cursor.laps == 0;
    if (lap->tracked && distrust)
        write_tracker_restart(stride);
    if (!lap->tracked || distrust || !write_tracker_find(stride, queue_written, lap)) {
        flush_to_arm(lap);
        queue_written(lap, stride);
    }
    flush_queued(lap);
    flush_to_arm(lap);
}

/* Ranges were queued in address order, and the stack's top is read first. */
static bool drain_in_address_order(uint64_t deadline)
{
    struct range *entries = marker_entries(&lead_marker);
    for (size_t low = 0, high = lead_marker.depth; low + 1 < high; low++, high--) {
        struct range entry = entries[low];
        entries[low] = entries[high - 1];
        entries[high - 1] = entry;
    }
    return mark_drain(deadline);
}

static bool is_past(uint64_t deadline)
{
    return deadline != NO_DEADLINE && clock_now() >= deadline;
}

static void advance_cursor(size_t end, size_t heap_size, size_t dirty_bytes)
{
    cursor.dirty_bytes += dirty_bytes;
    cursor.offset = end < heap_size ? end : 0;
    if (end < heap_size)
        return;
    cursor.laps++;
    cursor.has_stalled = cursor.dirty_bytes >= cursor.dirty_bytes_before / 4 * 3;
    cursor.dirty_bytes_before = cursor.dirty_bytes;
    cursor.dirty_bytes = 0;
}

bool rescan_lap(bool tracked, uint64_t deadline)
{
    struct lap lap = {.tracked = tracked, .page_size = os_page_size()};
    size_t size = min_size(heap_region.size, align_up(free_frontier << PAGE_SHIFT, STRIDE));
    size_t drained_bytes = 0;
    for (size_t left = align_up(size, STRIDE) / STRIDE; left > 0; left--) {
        size_t start = cursor.offset < size ? cursor.offset : 0;
        size_t end = min_size(start + STRIDE, size), queued_before = lap.queued_bytes;
        queue_stride(&lap, (struct range){page_map.base + start, page_map.base + end});
        advance_cursor(end, size, lap.queued_bytes - queued_before);
        /* With no deadline, bigger batches keep the helpers busy. */
        if (lap.queued_bytes - drained_bytes >=
            (deadline == NO_DEADLINE ? 16 : 1) * QUEUED_BEFORE_DRAIN) {
            drained_bytes = lap.queued_bytes;
            if (!drain_in_address_order(deadline))
                return false;
        }
        if (left > 1 && is_past(deadline))
            return false;
    }
    return drain_in_address_order(deadline);
}

void rescan_everything(void)
{
    struct lap lap = {.page_size = os_page_size()};
    for (size_t page = 1; page < free_frontier; page++) {
        queue_written(&lap, (struct range){page_address(page), page_address(page + 1)});
        flush_queued(&lap);
        mark_drain(NO_DEADLINE);
    }
}
