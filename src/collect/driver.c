#include "collect/driver.h"

#include "base/say.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "collect/cycle.h"
#include "collect/dead_stacks.h"
#include "collect/log.h"
#include "collect/move/move.h"
#include "collect/pacer.h"
#include "collect/quarantine.h"
#include "collect/registry/runtime.h"
#include "collect/snapshot/snapshot.h"
#include "collect/stop.h"
#include "heap/heap.h"
#include "heap/holes.h"
#include "heap/sweep.h"

/* The sweep passes this much for each poll, and this many times what the heap is about to take. */
#define SWEEP_STEP (4 * MIB)
#define SWEEP_RATIO 16

static size_t swept_before; /* sweep_totals.bytes when this sweep began */
static size_t holes_page;   /* of the walk that follows the sweep */

/* Where survivors are scattered, reclaiming frees no span, and only their holes can go. */
static bool punch_holes(size_t bytes)
{
    if (holes_page == 1 && !move_has_emptied_memory() &&
        !(pacer_goal_stays_missed() && holes_are_likely()))
        holes_page = 0;
    while (holes_page != 0 && bytes > 0)
        bytes = excess(bytes, holes_punch(&holes_page));
    return holes_page == 0;
}

static void sweep_some(size_t bytes)
{
    if (cycle.phase != PHASE_SWEEPING)
        return;
    sweep_advance(bytes);
    if (!sweep_is_finished() || !punch_holes(bytes))
        return;
    cycle_end_sweep();
    move_give_back();
    size_t reclaimed = sweep_totals.bytes - swept_before;
    if (options.mode == MODE_PROTECT)
        stats.live_bytes = excess(stats.live_bytes, reclaimed);
    pacer_note_swept(reclaimed);
    log_cycle(reclaimed);
}

static enum skip_reason skip(enum skip_reason reason)
{
    cycle_abandon();
    stats.skips[reason]++;
    stats.stopped_by = reason;
    pacer_note_skip();
    log_skip(reason);
    return reason;
}

static void count_cycle(void)
{
    quarantine_note_collection();
    stats.collections++;
    stats.incremental_collections += cycle.has_verdict;
    stats.parallel_collections += cycle.parallel;
    stats.stopped_by = SKIP_NONE;
    /* A block that a snapshot marked may have been freed since. */
    stats.live_bytes = min_size(cycle.progress.marked, page_counts.used << PAGE_SHIFT);
    if (options.mode == MODE_PROTECT)
        stats.live_bytes = heap_occupied(); /* a sweep takes off what it reclaims */
}

static void blow_fuse(void)
{
    if (collector_bars.stopped_by != SKIP_NONE)
        return;
    collector_stop_for_good(SKIP_FUSE);
    say("a block was used that had been judged unreachable; reclaiming is now off. Run the "
        "program under `cgc audit` to find the hidden pointer");
}

NOINLINE enum skip_reason driver_stop(void)
{
    if (sweep_plan.stopped) /* see free_log.h */
        blow_fuse();
    if (collector_bar() != SKIP_NONE)
        return skip(collector_bar());
    if (cycle.phase == PHASE_PLANNED && snapshot_obstacle())
        cycle_hurry();
    if (cycle.phase == PHASE_PAUSING)
        heap_prepare_marks();
    if (!runtime_before_stop(cycle.stops == 0))
        return skip(SKIP_DISABLED);
    swept_before = sweep_totals.bytes;
    enum skip_reason failure = stop_run(&(struct stop_request){.lock_patience = LOCK_PATIENCE});
    runtime_after_stop(failure == SKIP_NONE && cycle.phase == PHASE_SWEEPING);
    if (failure != SKIP_NONE)
        return skip(failure);
    pacer_note_stop();
    if (cycle.phase == PHASE_SWEEPING) {
        holes_page = cycle.plan.sweeps;
        count_cycle();
    }
    return SKIP_NONE;
}

static size_t sweep_step(size_t request)
{
    return options.poison ? SIZE_MAX : SWEEP_STEP + SWEEP_RATIO * min_size(request, 64 * GIB);
}

void driver_sweep_for(size_t request)
{
    sweep_some(sweep_step(request));
}

void driver_finish_sweep(void)
{
    sweep_some(SIZE_MAX);
}

/* Returns whether the whole verdict is in. */
static NOINLINE bool condemn_some(size_t request)
{
    enum condemning outcome = cycle_condemn(sweep_step(request));
    if (outcome == CONDEMNING_MET_FREED_BLOCK)
        blow_fuse();
    return outcome != CONDEMNING_GOES_ON;
}

bool driver_advance(size_t request, uint64_t time)
{
    if (snapshot_is_anothers())
        return false;
    do {
        if (cycle.phase == PHASE_TRACING &&
            !cycle_await_snapshot(max_size(time, pacer_assist(request))))
            return false;
        if (cycle.phase == PHASE_CONDEMNING && !condemn_some(request))
            return false;
        if (cycle.snapshots == 0 && pacer_assist(request) == POLICY_FINISH)
            cycle_hurry();
        dead_stacks_wipe_ahead();
    } while (driver_stop() == SKIP_NONE && cycle_is_marking());
    return cycle.phase == PHASE_SWEEPING;
}

bool driver_needs_caller(size_t request)
{
    if (cycle.phase == PHASE_TRACING)
        return snapshot_await(0) != SNAPSHOT_BUSY || pacer_assist(request) > 0;
    /* A helper that is slow to stand by gets a quarter of the runway, and is then waited for. */
    return cycle.phase != PHASE_PLANNED || snapshot_is_ready() ||
           pacer_assist(request + cycle.plan.runway / 4 * 3) == POLICY_FINISH;
}

void driver_after_fork(void)
{
    sweep_totals.blocks = sweep_totals.bytes = sweep_totals.quarantined_bytes = 0;
    swept_before = 0;
}
