/* Much of this runs while the world is stopped. */
#include "collect/cycle.h"

#include "base/assert.h"
#include "base/say.h"
#include "base/stats.h"
#include "collect/count/backup.h"
#include "collect/dead_stacks.h"
#include "collect/mark/irregular.h"
#include "collect/mark/mark.h"
#include "collect/mark/parallel.h"
#include "collect/mark/rescan.h"
#include "collect/mark/root_copy.h"
#include "collect/mark/root_scan.h"
#include "collect/mark/touch_survey.h"
#include "collect/move/move.h"
#include "collect/observer.h"
#include "collect/pieces.h"
#include "collect/snapshot/snapshot.h"
#include "collect/snapshot/verdict.h"
#include "heap/blacklist.h"
#include "heap/collapse.h"
#include "heap/heap.h"
#include "heap/sweep.h"
#include "os/clock.h"

#include <stdlib.h>

/* A thread that wakes while markers have every processor may wait for a whole time slice. */
#define TIME_TO_MAKE_WAY (200 * MICROSECOND)

enum { MARKED = 1 };

enum transition { START, FORK, CONFIRM, CONDEMN, HURRY, CONCLUDE, END, ABANDON };

#define FROM(phase) (1 << PHASE_##phase)
#define MARKING (FROM(PLANNED) | FROM(TRACING) | FROM(CONDEMNING) | FROM(PAUSING))

static const struct {
    unsigned from;
    enum cycle_phase to;
} transitions[] = {
    [START] = {FROM(IDLE), PHASE_PLANNED},
    [FORK] = {FROM(PLANNED), PHASE_TRACING},
    [CONFIRM] = {FROM(TRACING), PHASE_PLANNED},
    [CONDEMN] = {FROM(TRACING), PHASE_CONDEMNING},
    [HURRY] = {MARKING, PHASE_PAUSING},
    [CONCLUDE] = {FROM(CONDEMNING) | FROM(PAUSING), PHASE_SWEEPING},
    [END] = {FROM(SWEEPING), PHASE_IDLE},
    [ABANDON] = {MARKING, PHASE_IDLE},
};

struct cycle cycle;

/* Where the marks are from, unless a sweep is clearing them or has. */
static enum { MARKS_NONE, MARKS_OF_THIS_PAUSE, MARKS_LEFT_OVER } marks;

static void take(enum transition transition)
{
    REQUIRE(transitions[transition].from & 1 << cycle.phase);
    cycle.phase = transitions[transition].to;
    if (cycle.phase == PHASE_PAUSING || !cycle_is_marking())
        snapshot_drop();
    if (cycle_is_marking())
        return;
    mark_reset();
    if (marks == MARKS_OF_THIS_PAUSE)
        marks = MARKS_LEFT_OVER;
}

/* It stands until a snapshot has succeeded. */
static void note_problem(const char *problem)
{
    stats.snapshot_problem = problem ? problem : stats.snapshot_problem;
}

void cycle_start(struct cycle_plan plan)
{
    cycle = (struct cycle){.plan = plan, .phase = cycle.phase};
    take(START);
    if (plan.is_too_long)
        note_problem(plan.lacks_room ? "there is no room for a snapshot" : snapshot_obstacle());
    if (plan.runway == 0)
        take(HURRY);
}

void cycle_hurry(void)
{
    take(HURRY);
}

void cycle_abandon(void)
{
    if (cycle_is_marking())
        take(ABANDON);
}

void cycle_note_pause(uint64_t time)
{
    cycle.progress.total_pause += time;
    cycle.progress.paused_until = clock_now();
    cycle.progress.waited_at = cycle.progress.growth;
    cycle.max_pause = max_size(cycle.max_pause, time);
    stats_add_pause(time);
}

void cycle_end_sweep(void)
{
    take(END);
}

static void begin_marking(void)
{
    if (CGC_CHECKS)
        heap_check();
    if (marks == MARKS_LEFT_OVER)
        heap_clear_marks();
    marks = MARKS_NONE;
    if (cycle.stops == 0)
        blacklist_age();
    mark_plan.mark = MARKED;
    mark_plan.blocks_are_roots = options.mode == MODE_PROTECT && cycle.plan.sweeps;
    mark_restart();
}

/* What the program may have changed since the last stop, and markers need to know. */
static bool survey_heap(void)
{
    mark_status.failure = irregular_survey() ? SKIP_NONE : SKIP_NO_MEMORY;
    if (mark_status.failure != SKIP_NONE)
        return false;
    observers_notify(COLLECTOR_STOPPED);
    touch_survey();
    return true;
}

static void note_outcome(struct mark_counts counts, bool ran_in_parallel)
{
    cycle.progress.marked = counts.marked;
    cycle.progress.unused = counts.untouched + counts.blank;
    cycle.wasted_bytes = counts.wasted;
    cycle.parallel = ran_in_parallel;
}

static bool copy_roots(void)
{
    begin_marking();
    if (!survey_heap())
        return false;
    mark_plan.records = mark_plan.leaves_tables = true;
    root_scan();
    mark_plan.records = mark_plan.leaves_tables = false;
    root_copy_add_heap_witnesses();
    return mark_status.failure == SKIP_NONE;
}

bool cycle_take_snapshot(bool mid_computation)
{
    bool confirms = cycle.snapshots > 0;
    if (!confirms)
        cycle.faults_before = memory_fault_count();
    bool is_taken = snapshot_prepare() && copy_roots();
    if (is_taken) {
        dead_stacks_wipe_own();
        collapse_prepare();
        is_taken = snapshot_take((struct snapshot_order){confirms, cycle.plan.runway});
    }
    mark_reset();
    if (!is_taken) {
        note_problem(snapshot_problem());
        return false;
    }
    cycle.confirmations_left =
        mid_computation ? (confirms ? cycle.confirmations_left : PIECES_FEWEST_ROUNDS) : 0;
    cycle.progress.forked_at = confirms ? cycle.progress.forked_at : clock_now();
    cycle.progress.rounds = ++cycle.snapshots + cycle.confirmations_left;
    cycle.stops++;
    take(FORK);
    return true;
}

static enum snapshot_outcome wait_for_snapshot(uint64_t time)
{
    if (time == 0)
        return snapshot_await(0);
    uint64_t start = clock_now(), longest = min_size(time, policy_patience(&cycle.plan));
    verdict()->awaited_until = start + excess(longest, TIME_TO_MAKE_WAY);
    enum snapshot_outcome outcome = snapshot_await(longest);
    cycle_note_pause(clock_now() - start);
    return outcome == SNAPSHOT_BUSY && time >= policy_patience(&cycle.plan) ? SNAPSHOT_FAILED
                                                                            : outcome;
}

bool cycle_await_snapshot(uint64_t time)
{
    enum snapshot_outcome outcome = wait_for_snapshot(time);
    if (outcome == SNAPSHOT_BUSY)
        return false;
    if (outcome == SNAPSHOT_FAILED) {
        take(HURRY);
        note_problem(snapshot_problem());
    } else if (verdict()->has_pardoned) {
        pieces_note_sighting();
        take(HURRY);
    } else if (verdict()->needs_pause) {
        take(HURRY);
        note_problem(SNAPSHOT_NEEDS_PAUSE);
    } else if (cycle.confirmations_left > 0) {
        cycle.confirmations_left--;
        take(CONFIRM);
    } else {
        note_outcome(verdict()->counts, verdict()->ran_in_parallel);
        cycle.progress.tracing_time =
            verdict()->processor_time / min_size(mark_status.processors, MOST_MARKERS);
        cycle.progress.traced = verdict()->counts.scanned;
        cycle.progress.renewal_time = verdict()->renewal_time;
        marks = MARKS_LEFT_OVER;
        take(CONDEMN);
    }
    return true;
}

enum condemning cycle_condemn(size_t bytes)
{
    enum application outcome = verdict_apply(bytes);
    if (outcome == APPLIED_TO_FREED_BLOCK)
        return CONDEMNING_MET_FREED_BLOCK;
    return outcome == APPLIED_ALL ? CONDEMNING_IS_DONE : CONDEMNING_GOES_ON;
}

void cycle_mark(void)
{
    bool is_first = marks != MARKS_OF_THIS_PAUSE;
    uint64_t started = clock_now();
    if (is_first)
        begin_marking();
    marks = MARKS_OF_THIS_PAUSE;
    if (survey_heap()) {
        root_scan();
        mark_drain(NO_DEADLINE);
        if (!is_first || mark_plan.blocks_are_roots)
            rescan_heap();
        mark_finish();
    }
    cycle.stops++;
    note_outcome(lead_marker.counts, mark_status.ran_in_parallel);
    if (!is_first)
        return;
    cycle.progress.tracing_time = clock_now() - started;
    cycle.progress.traced = lead_marker.counts.scanned;
    if (cycle.plan.sweeps && !mark_plan.blocks_are_roots && mark_status.failure == SKIP_NONE)
        dead_stacks_wipe();
}

bool cycle_verdict_needs_stop(void)
{
    return observers_need_last_stop() || options.verify || move_is_in_use;
}

/* Nothing that survives may point to the snapshot's garbage. */
static void verify_verdict(void)
{
    root_scan_data();
    rescan_heap();
    uintptr_t block = verdict_find_doubtful();
    if (block == 0)
        return;
    say("verify: the cycle would have reclaimed the reachable block at %p", (void *)block);
    abort();
}

/* From here on, markers take every block that is not condemned for marked. */
static void adopt_verdict(void)
{
    cycle.has_verdict = true;
    stats.snapshot_problem = NULL;
    mark_plan.mark = 0;
    mark_status.failure = SKIP_NONE;
    if (!cycle_verdict_needs_stop())
        return;
    cycle.stops++;
    if (survey_heap() && options.verify)
        verify_verdict();
}

void cycle_conclude(void)
{
    if (cycle.snapshots > 0)
        cycle.progress.faults = excess(memory_fault_count(), cycle.faults_before);
    if (cycle.phase == PHASE_CONDEMNING)
        adopt_verdict();
    if (!cycle.plan.examines && mark_status.failure == SKIP_NONE)
        observers_notify(COLLECTOR_MARKED);
    mark_finish();
    if (mark_status.failure != SKIP_NONE)
        return;
    if (cycle.plan.sweeps) {
        backup_release_fields();
        move_survivors();
        if (!cycle.has_verdict)
            mark_bins();
        sweep_begin((struct sweep_rules){mark_plan.mark,
                                         mark_plan.blocks_are_roots ? SLOT_QUARANTINED : 0});
        marks = MARKS_NONE;
    }
    take(CONCLUDE);
}
