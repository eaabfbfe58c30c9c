/* Runs while the world is stopped. */
#include "collect/mark/verify.h"

#include "base/bitmap.h"
#include "base/say.h"
#include "collect/mark/mark.h"
#include "collect/mark/rescan.h"
#include "collect/mark/root_scan.h"
#include "heap/pages.h"

#include <stdlib.h>
#include <string.h>

/* A bit for each granule that a scanned word has pointed to. A stale word on a clean page comes to
 * point at whatever is allocated there later; the cycle is right to ignore it, and so must we. */
static struct region seen = {.limit = 128 * GIB};
static uint8_t cycle_mark;

bool verify_prepare(bool afresh)
{
    if (afresh && seen.size > 0 && !memory_discard(region_range(&seen)))
        memset(seen.start, 0, seen.size);
    return region_grow(&seen, page_map.horizon * (PAGE_BYTES / GRANULE / 8));
}

static size_t granule_of(uintptr_t address)
{
    return (address - page_map.base) / GRANULE;
}

void verify_note_word(uintptr_t address)
{
    uint64_t *bits = (uint64_t *)seen.start;
    size_t granule = granule_of(address);
    if (!bitmap_test(bits, granule))
        __atomic_fetch_or(&bits[granule / 64], (uint64_t)1 << (granule % 64), __ATOMIC_SEQ_CST);
}

bool verify_target(uintptr_t address, struct block block)
{
    uint8_t mark = *slot_mark(block.state);
    if (mark == cycle_mark || mark == VERIFIED_MARK)
        return true;
    if (bitmap_test((const uint64_t *)seen.start, granule_of(address)))
        return false;
    say("verify: the cycle would have reclaimed the reachable block at %p", (void *)block.start);
    abort();
}

static void restore_marks(void)
{
    EACH_SPAN (span) {
        for (size_t group = 0; span->has_marks && group < span->groups; group++) {
            uint8_t *marks = slot_mark(span_group(span, group));
            group_store(marks, group_equal(marks, VERIFIED_MARK), cycle_mark);
        }
    }
}

void verify_cycle(void)
{
    struct mark_counts counts = lead_marker.counts;
    cycle_mark = mark_plan.mark;
    mark_plan.mark = VERIFIED_MARK;
    mark_plan.verifying = true;
    root_scan_irregular();
    root_scan(false, NO_DEADLINE);
    if (mark_plan.blocks_are_roots)
        rescan_lap(false, NO_DEADLINE);
    mark_drain(NO_DEADLINE);
    restore_marks();
    mark_plan.verifying = false;
    mark_plan.mark = cycle_mark;
    lead_marker.counts = counts;
}
