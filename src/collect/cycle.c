/* Most of this runs while the world is stopped. */
#include "collect/cycle.h"

#include "base/assert.h"
#include "collect/dead_stacks.h"
#include "collect/mark/irregular.h"
#include "collect/mark/mark.h"
#include "collect/mark/rescan.h"
#include "collect/mark/root_scan.h"
#include "collect/mark/touch_survey.h"
#include "collect/mark/verify.h"
#include "collect/observer.h"
#include "collect/tracking.h"
#include "heap/blacklist.h"
#include "heap/heap.h"
#include "heap/purge.h"
#include "heap/span_pool.h"
#include "heap/sweep.h"
#include "os/clock.h"

enum transition { START, TRACE, REMARK, HURRY, TAKE_CENSUS, CONCLUDE, END, ABANDON };

#define FROM(phase) (1 << PHASE_##phase)
#define MARKING (FROM(PLANNED) | FROM(TRACING) | FROM(REMARKING) | FROM(FINISHING))

static const struct {
    unsigned from;
    enum cycle_phase to;
} transitions[] = {
    [START] = {FROM(IDLE), PHASE_PLANNED},
    [TRACE] = {FROM(PLANNED), PHASE_TRACING},
    [REMARK] = {FROM(PLANNED) | FROM(TRACING), PHASE_REMARKING},
    [HURRY] = {MARKING, PHASE_FINISHING},
    [TAKE_CENSUS] = {FROM(TRACING), PHASE_SWEEPING},
    [CONCLUDE] = {FROM(FINISHING), PHASE_SWEEPING},
    [END] = {FROM(SWEEPING), PHASE_IDLE},
    [ABANDON] = {MARKING, PHASE_IDLE},
};

struct cycle cycle;

/* A sweep leaves each mark zero or equal to mark_plan.mark. A cycle without one leaves a mixture.
 */
static enum { MARKS_NONE, MARKS_SWEPT, MARKS_MIXED } marks;

static void take(enum transition transition)
{
    REQUIRE(transitions[transition].from & 1 << cycle.phase);
    cycle.phase = transitions[transition].to;
    if (cycle_is_marking())
        return;
    mark_reset();
    purge_settings.hold_extent = false;
}

/* The barrier's cost is its faults, and the marking that one pause would not have done. */
void cycle_note_pause(uint64_t start, uint64_t end)
{
    struct progress *done = &cycle.progress;
    done->stopped_at = end;
    done->last_pause = end - start;
    done->total_pause += done->last_pause;
    cycle.max_pause = max_size(cycle.max_pause, done->last_pause);
    done->needs_barrier = done->has_barrier || cycle.phase == PHASE_REMARKING;
    uint64_t one_pause = done->kind == CYCLE_MINOR ? 0 : cycle.plan.tracing_time;
    if (done->has_barrier)
        done->barrier_cost =
            excess(done->total_pause, one_pause) + cycle.faults * memory_fault_cost();
}

void cycle_start(struct cycle_plan plan)
{
    cycle = (struct cycle){.plan = plan, .phase = cycle.phase};
    take(START);
}

void cycle_hurry(void)
{
    take(HURRY);
}

void cycle_abandon(void)
{
    if (marks == MARKS_SWEPT)
        marks = MARKS_MIXED;
    if (cycle_is_marking())
        take(ABANDON);
}

void cycle_end_sweep(void)
{
    take(END);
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

/* Without the barrier every page counts as dirty, which is slow but still right. */
static void raise_barrier(void)
{
    cycle.progress.has_barrier = tracking_begin();
    if (!cycle.progress.has_barrier)
        take(HURRY);
}

static void begin(void)
{
    if (CGC_CHECKS)
        heap_check();
    if (cycle.plan.early_barrier)
        raise_barrier();
    bool is_minor = cycle.plan.minor && cycle.progress.has_barrier && marks == MARKS_SWEPT;
    cycle.progress.kind = is_minor ? CYCLE_MINOR : CYCLE_FULL;
    mark_plan.blocks_are_roots = options.mode == MODE_PROTECT && cycle.plan.sweeps;
    if (!is_minor) {
        choose_new_mark();
        blacklist_age();
        root_scan_restart();
        tracking_take_faults();
    }
    marks = MARKS_MIXED;
    rescan_restart(mark_plan.blocks_are_roots && !is_minor);
    mark_restart();
    purge_settings.hold_extent = true;
    if (cycle.plan.slice == 0 || cycle.phase == PHASE_FINISHING)
        take(HURRY);
    else
        take(is_minor || mark_plan.blocks_are_roots ? REMARK : TRACE);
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

/* What the program may have changed since the last stop, and markers need to know. Whatever
 * tracing misses is found later, so it can do with old news of the touched pages. */
static bool survey_heap(void)
{
    bool is_fresh = cycle.stops == 0 && cycle.progress.kind != CYCLE_MINOR;
    if (!irregular_survey() || (options.verify && !verify_prepare(is_fresh))) {
        mark_note_failure(SKIP_NO_MEMORY);
        return false;
    }
    if (cycle.phase != PHASE_TRACING || cycle.stops == 0)
        touch_survey();
    return true;
}

/* False if the deadline came first. */
static bool trace_from_roots(uint64_t *deadline)
{
    root_scan_irregular();
    if (!mark_drain(*deadline))
        return false;
    uint64_t roots_started = clock_now();
    bool has_roots = root_scan(cycle.progress.has_barrier, *deadline);
    /* Every slice repeats the roots, so it is worth as long again for the rest. */
    *deadline = max_size(*deadline, 2 * clock_now() - roots_started);
    return has_roots && mark_drain(*deadline);
}

/* Marking is complete when one stop has scanned the roots, gone round the heap's dirty pages, and
 * emptied the stack: the program ran at no point in between. */
static bool mark_until(uint64_t deadline)
{
    bool is_first_pass =
        cycle.phase == PHASE_TRACING || (cycle.stops == 0 && cycle.progress.kind == CYCLE_FULL);
    bool needs_lap = cycle.phase != PHASE_TRACING && (!is_first_pass || mark_plan.blocks_are_roots);
    uint64_t started = clock_now();
    bool is_complete = trace_from_roots(&deadline) &&
                       (!needs_lap || rescan_lap(cycle.progress.has_barrier, deadline));
    if (is_first_pass) {
        cycle.progress.tracing_time += clock_now() - started;
        cycle.progress.traced = lead_marker.counts.scanned;
    }
    cycle.progress.has_stalled = rescan_has_stalled();
    return is_complete;
}

static void note_outcome(void)
{
    cycle.progress.marked = lead_marker.counts.marked;
    cycle.progress.unused = lead_marker.counts.untouched + lead_marker.counts.blank;
    cycle.wasted_bytes = lead_marker.counts.wasted;
    cycle.parallel = mark_status.ran_in_parallel;
}

static void end_tracing(void)
{
    note_outcome();
    if (!cycle.plan.may_be_census || !policy_census_will_do(&cycle.progress)) {
        take(REMARK);
        return;
    }
    cycle.progress.kind = CYCLE_CENSUS;
    cycle.sliced = true;
    take(TAKE_CENSUS);
}

bool cycle_mark(uint64_t deadline)
{
    mark_status.failure = SKIP_NONE;
    if (cycle.stops == 0)
        begin();
    else if (cycle.progress.has_barrier || cycle.phase == PHASE_REMARKING)
        raise_barrier();
    if (cycle.progress.has_barrier)
        cycle.faults += tracking_take_faults();

    bool is_complete =
        survey_heap() && mark_until(cycle.phase == PHASE_FINISHING ? NO_DEADLINE : deadline);
    tracking_end();
    /* Now, since a later slice may come from a deeper call. */
    if (cycle.stops == 0 && cycle.plan.sweeps && !mark_plan.blocks_are_roots &&
        mark_status.failure == SKIP_NONE)
        dead_stacks_wipe();
    /* A trace that fits its first slice needs no more, unless slices are being tested. */
    bool may_end =
        cycle.phase == PHASE_FINISHING ||
        (cycle.stops == 0 ? options.incremental != SWITCH_ON : cycle.phase == PHASE_REMARKING);
    cycle.stops++;
    if (is_complete && may_end) {
        take(HURRY);
        cycle_finish_marking();
    } else if (is_complete && cycle.phase == PHASE_TRACING && mark_status.failure == SKIP_NONE) {
        end_tracing();
    }
    return is_complete && may_end;
}

void cycle_conclude(void)
{
    bool is_minor = cycle.progress.kind == CYCLE_MINOR;
    if (options.verify && (cycle.progress.has_barrier || cycle.sliced))
        verify_cycle();
    note_outcome();
    if (!cycle.plan.examines)
        observers_notify(COLLECTOR_MARKED);
    cycle_finish_marking();
    if (mark_status.failure != SKIP_NONE)
        return;
    if (cycle.plan.sweeps) {
        mark_bins();
        sweep_begin((struct sweep_rules){
            .mark = mark_plan.mark,
            .required_flags = mark_plan.blocks_are_roots ? SLOT_QUARANTINED : 0,
            .young_only = is_minor,
            .spares_old_pages = is_minor && !mark_plan.blocks_are_roots && !options.poison,
        });
        marks = MARKS_SWEPT;
    }
    take(CONCLUDE);
}
