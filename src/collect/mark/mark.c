/* Runs while the world is stopped. */
#include "collect/mark/mark.h"

#include "base/options.h"
#include "collect/mark/grey.h"
#include "collect/mark/parallel.h"
#include "collect/mark/rescan.h"
#include "collect/mark/root_copy.h"
#include "collect/registry/tracers.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "roots/roots.h"

#define BYTES_BETWEEN_CHECKS (64 * KIB)
/* Starting a helper takes about as long as scanning a fifth of this. */
#define BYTES_BEFORE_HELPERS MIB

struct marker lead_marker;
struct mark_status mark_status = {.processors = 1};

void mark_block(struct block block)
{
    marker_mark(&lead_marker, block);
}

void mark_words(struct range words)
{
    marker_scan(&lead_marker, words);
}

static void scan_piece(void *context, const struct root *piece)
{
    (void)context;
    mark_words(piece->readable);
}

void mark_words_carefully(struct range words)
{
    mark_note_failure(roots_scan_carefully(words, &(struct root_visitor){.visit = scan_piece}));
}

static size_t markers_wanted(size_t scanned)
{
    if (mark_status.alone)
        return 1;
    if (options.parallel == SWITCH_ON)
        return max_size(2, mark_status.processors);
    /* A lone small entry is a list, which cannot be shared. */
    bool divisible = grey_spans_queued(&lead_marker) > 0 || lead_marker.depth > 1 ||
                     range_size(*marker_entries(&lead_marker)) >= MIB;
    if (options.parallel == SWITCH_OFF || scanned < BYTES_BEFORE_HELPERS || !divisible)
        return 1;
    return mark_status.processors;
}

bool mark_drain(uint64_t deadline)
{
    size_t first_count = lead_marker.counts.scanned;
    while (marker_has_work(&lead_marker)) {
        size_t markers = markers_wanted(lead_marker.counts.scanned - first_count);
        if (markers > 1 && parallel_drain(&lead_marker, markers, deadline)) {
            mark_status.ran_in_parallel = true;
            tracers_take_handed_over();
        } else {
            mark_status.alone |= markers > 1;
            marker_work(&lead_marker, BYTES_BETWEEN_CHECKS);
        }
        if (marker_has_work(&lead_marker) && deadline != NO_DEADLINE && clock_now() >= deadline)
            return false;
    }
    return true;
}

void mark_finish(void)
{
    mark_drain(NO_DEADLINE);
    /* Each lap marks more, unless the stack has no memory at all. */
    while (atomic_exchange(&mark_plan.overflowed, false) && mark_status.failure == SKIP_NONE) {
        if (lead_marker.stack.size == 0)
            mark_note_failure(SKIP_NO_MEMORY);
        rescan_heap_slowly();
    }
}

static void mark_bin(const struct free_slot *entry)
{
    for (; entry->block != NULL; entry++) {
        *slot_mark(entry->state) = mark_plan.mark;
        span_note_marks(span_at((uintptr_t)entry->block));
    }
}

void mark_bins(void)
{
    for (size_t i = 0; i < thread_heap_count(); i++) {
        for (size_t index = 0; index < SIZE_CLASS_COUNT; index++)
            mark_bin(thread_heap_at(i)->bins[index].top);
    }
}

void mark_restart(void)
{
    lead_marker.counts = (struct mark_counts){0};
    mark_status.ran_in_parallel = mark_status.alone = false;
}

void mark_reset(void)
{
    lead_marker.depth = 0;
    mark_plan.overflowed = false;
    marker_trim(&lead_marker);
    root_copy_reset();
    parallel_trim();
}
