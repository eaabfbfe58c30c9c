#include "heap/holes.h"

#include "base/bitmap.h"
#include "heap/collapse.h"
#include "heap/heap.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/touched.h"
#include "heap/walk.h"
#include "os/syscall.h"

bool holes_are_likely(void)
{
    size_t in_spans = excess(heap_resident(), page_counts.table_bytes);
    size_t in_blocks = excess(heap_occupied(), page_counts.untouched_bytes);
    return excess(in_spans, in_blocks) > in_spans / 8 + 2 * MIB;
}

/* A slot in the owner's bin looks available too, and may be taken at any moment. But the others
 * change only under the lock, so if the count is right, these are exactly those. */
static bool find_available(struct span *span, uint64_t *available)
{
    size_t count = 0;
    for (size_t group = 0; group < span->groups; group++) {
        available[group] = group_available(span_group(span, group));
        count += count_bits(available[group]);
    }
    return count == span->slots - span->used;
}

/* The whole kernel pages under a run of slots. The span's tail goes with its last slot. */
static struct range pages_under(const struct span *span, struct range slots)
{
    uintptr_t start = align_up(span_slot_address(span, slots.start), os_page_size());
    uintptr_t end =
        slots.end == span->slots ? span_range(span).end : span_slot_address(span, slots.end);
    return (struct range){start, max_size(start, align_down(end, os_page_size()))};
}

static void punch(struct span *span)
{
    uint64_t available[SPAN_MAX_SLOTS / GROUP_SLOTS];
    if (!find_available(span, available))
        return;
    span->may_have_holes = false;
    size_t absent = 0;
    for (struct range rest = {0, span->slots}; rest.start < rest.end;) {
        struct range run = bitmap_find_run(available, rest), hole = pages_under(span, run);
        rest.start = run.end;
        if (range_size(run) == 0 || range_size(hole) == 0)
            continue;
        collapse_cancel();
        if (!memory_discard(hole))
            continue;
        heap_lock(&page_lock);
        if (span_may_be_sparse(span))
            touched_set_unseen(hole, true);
        absent += range_size(hole);
        pages_note_absent(span, max_size(absent, (size_t)span->absent_grains * TOUCH_GRAIN));
        heap_unlock(&page_lock);
    }
}

static void punch_if_unused(struct span *span)
{
    if (!span->was_taken_from)
        punch(span);
    span->was_taken_from = false;
}

static bool may_have_holes(const struct span *span)
{
    return span->kind == SPAN_SMALL && span->may_have_holes;
}

/* Holes that were punched before count too, since khugepaged may have filled them in. */
static bool has_or_may_have_holes(const struct span *span)
{
    return may_have_holes(span) || (span->kind == SPAN_SMALL && span->absent_grains > 0);
}

size_t holes_punch(size_t *page)
{
    return walk_batch(&(struct span_walk){has_or_may_have_holes, punch, NULL}, page);
}

size_t holes_punch_unused(size_t *page)
{
    return walk_batch(&(struct span_walk){may_have_holes, punch_if_unused, NULL}, page);
}
