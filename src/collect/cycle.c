/* Most of this runs while the world is stopped. */
#include "collect/cycle.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/mark/irregular.h"
#include "collect/mark/mark.h"
#include "collect/mark/rescan.h"
#include "collect/mark/root_scan.h"
#include "collect/mark/verify.h"
#include "collect/observer.h"
#include "heap/blacklist.h"
#include "heap/heap.h"
#include "heap/purge.h"
#include "heap/sweep.h"
#include "os/clock.h"
#include "os/lock.h"
#include "os/write_tracker.h"

struct cycle cycle;

/* A sweep leaves each mark zero or equal to mark_plan.mark. A cycle without one leaves a mixture.
 */
static enum { MARKS_NONE, MARKS_SWEPT, MARKS_MIXED } marks;
static size_t marked_bytes_before;

bool cycle_marks_are_usable(void)
{
    return marks == MARKS_SWEPT;
}

void cycle_plan(struct cycle_plan plan)
{
    cycle = (struct cycle){.plan = plan, .active = true};
}

static void end(void)
{
    mark_reset();
    purge_settings.hold_extent = false;
    cycle.active = false;
}

void cycle_abandon(void)
{
    if (marks == MARKS_SWEPT || cycle.stops > 0)
        marks = MARKS_MIXED;
    end();
}

/* Old marks lapse as long as the value is one that no slot can still have. */
static void choose_new_mark(void)
{
    static size_t values_in_use;
    if (marks != MARKS_MIXED)
        values_in_use = 1;
    if (++values_in_use > MARK_VALUES) {
        span_pool_clear_marks();
        values_in_use = 1;
    }
    mark_plan.mark = mark_plan.mark % MARK_VALUES + 1;
}

static void begin(void)
{
    mark_plan.blocks_are_roots = options.mode == MODE_PROTECT && cycle.plan.sweeps;
    if (!cycle.plan.minor) {
        choose_new_mark();
        blacklist_age();
        root_scan_restart();
    }
    marks = MARKS_MIXED;
    rescan_restart(mark_plan.blocks_are_roots && !cycle.plan.minor);
    purge_settings.hold_extent = true;
    mark_status.ran_in_parallel = false;
    mark_status.alone = cycle.plan.alone;
    marked_bytes_before = lead_marker.marked_bytes;
}

/* Without tracking every page counts as written, which is slow but still right. */
static void open_tracker(void)
{
    if (!cycle.plan.tracked)
        return;
    stats.tracking_problem = write_tracker_begin();
    if (stats.tracking_problem == NULL)
        return;
    cycle.plan.tracked = cycle.plan.incremental = false;
    cycle.plan.minor &= cycle.stops > 0;
}

void cycle_finish_marking(void)
{
    mark_drain(NO_DEADLINE);
    /* Each lap marks more, unless the stack has no memory at all. */
    while (atomic_exchange(&mark_plan.overflowed, false) && mark_status.failure == SKIP_NONE) {
        if (lead_marker.stack.size == 0)
            mark_note_failure(SKIP_NO_MEMORY);
        rescan_everything();
    }
}

static size_t marked_so_far(void)
{
    return lead_marker.marked_bytes - marked_bytes_before;
}

void cycle_note_large_block(size_t size)
{
    if (cycle.plan.census_bytes != 0)
        cycle.plan.census_bytes += size;
}

/* An observer waits for the cycle's verdict: a finalizer, a weak reference, a report. */
static bool is_census(void)
{
    return cycle.plan.incremental && cycle.plan.census_bytes != 0 && !observers_exist() &&
           marked_so_far() >= cycle.plan.census_bytes;
}

/* False if the deadline came first. */
static bool trace_from_roots(uint64_t *deadline)
{
    if (!mark_drain(*deadline))
        return false;
    uint64_t roots_started = clock_now();
    bool has_roots = root_scan(cycle.plan.tracked, *deadline);
    /* Every slice repeats the roots, so it is worth as long again for the rest. */
    *deadline = max_size(*deadline, 2 * clock_now() - roots_started);
    bool traced = has_roots && mark_drain(*deadline);
    cycle.setbacks += !traced;
    return traced;
}

static bool trace_and_time(uint64_t *deadline)
{
    uint64_t started = clock_now();
    bool traced = trace_from_roots(deadline);
    if (!cycle.has_traced && !mark_plan.blocks_are_roots) {
        cycle.tracing_time += clock_now() - started;
        cycle.traced_bytes = marked_so_far();
        cycle.has_traced = traced;
    }
    return traced;
}

/* Whether the cycle can do without tracking the heap's writes, which begins with its first lap. */
static bool avoids_tracking(void)
{
    if (is_census())
        return true;
    bool fits_one_pause = cycle.plan.incremental && marked_so_far() < cycle.plan.one_pause_bytes;
    cycle.plan.census_bytes = cycle.plan.one_pause_bytes = 0;
    if (fits_one_pause)
        cycle.plan.tracked = cycle.plan.incremental = false;
    return fits_one_pause;
}

/* Marking is complete when one stop has scanned the roots, gone round the heap's written pages, and
 * emptied the stack: the program ran at no point in between. */
static bool mark_until(uint64_t deadline)
{
    bool marks_predate_stop = cycle.stops > 0 || cycle.plan.minor || mark_plan.blocks_are_roots;
    uint64_t budget = excess(deadline, clock_now());
    root_scan_irregular();
    if (!trace_and_time(&deadline) || (marks_predate_stop && avoids_tracking()))
        return false;
    size_t laps = rescan_laps();
    uint64_t last_deadline = deadline == NO_DEADLINE ? deadline : deadline + budget;
    if (marks_predate_stop && !rescan_lap(cycle.plan.tracked, deadline, last_deadline)) {
        cycle.setbacks += rescan_laps() > laps ? SETBACKS_PER_LAP : 0;
        return false;
    }
    cycle_finish_marking();
    return true;
}

bool cycle_mark(uint64_t deadline)
{
    if (CGC_CHECKS && cycle.stops == 0)
        heap_check();
    mark_status.failure = SKIP_NONE;
    open_tracker();
    if (cycle.stops == 0)
        begin();
    if (!irregular_survey() ||
        (options.verify && !verify_prepare(cycle.stops == 0 && !cycle.plan.minor)))
        mark_note_failure(SKIP_NO_MEMORY);

    size_t scanned_before = lead_marker.scanned_bytes;
    bool complete = mark_status.failure == SKIP_NONE &&
                    mark_until(cycle.plan.incremental ? deadline : NO_DEADLINE);
    if (complete && cycle.plan.incremental && options.incremental == SWITCH_ON && cycle.stops == 0)
        complete = false; /* so that forcing it tests something on a small heap too */
    write_tracker_end();
    cycle.scanned_in_last_stop = lead_marker.scanned_bytes - scanned_before;
    cycle.stops++;
    return complete;
}

static void note_outcome(void)
{
    cycle.marked_bytes = marked_so_far();
    cycle.parallel = mark_status.ran_in_parallel;
}

void cycle_end_if_census(void)
{
    if (!is_census())
        return;
    note_outcome();
    cycle.census = cycle.sliced = true;
    cycle.plan.sweeps = false;
    end();
}

void cycle_conclude(void)
{
    if (options.verify && (cycle.plan.tracked || cycle.sliced))
        verify_cycle();
    note_outcome();
    if (!cycle.plan.examines)
        observers_notify(COLLECTOR_MARKED);
    cycle_finish_marking();
    if (cycle.plan.sweeps && mark_status.failure == SKIP_NONE) {
        mark_bins();
        sweep_begin((struct sweep_rules){
            .mark = mark_plan.mark,
            .required_flags = mark_plan.blocks_are_roots ? SLOT_QUARANTINED : 0,
            .young_only = cycle.plan.minor,
            .spares_old_pages = cycle.plan.minor && !mark_plan.blocks_are_roots && !options.poison,
        });
        marks = MARKS_SWEPT;
    }
    end();
}
