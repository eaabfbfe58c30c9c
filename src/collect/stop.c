/* Runs on the collector's stack, mostly while the world is stopped. */
#include "collect/stop.h"

#include "collect/cycle.h"
#include "collect/mark/mark.h"
#include "collect/pieces.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/vector.h"
#include "roots/roots.h"
#include "roots/world.h"

struct pause {
    const struct stop_request *request;
    enum skip_reason failure;
};

static enum skip_reason stop_and_survey(struct world_stop *stop)
{
    enum skip_reason failure = world_stop(stop);
    if (failure != SKIP_NONE)
        return failure;
    failure = roots_survey();
    if (failure != SKIP_NONE)
        world_resume();
    return failure;
}

/* See pieces.h. The allocator's locks stay held and the bins are marked, so there are no new
 * blocks. On failure the world is running. */
static enum skip_reason confirm_marks(struct world_stop stop)
{
    if (!stop.mid_computation || mark_status.failure != SKIP_NONE)
        return SKIP_NONE;
    pieces_begin_rounds();
    mark_bins();
    while (stop.mid_computation && mark_status.failure == SKIP_NONE &&
           pieces_want_another_round()) {
        world_resume();
        world_await_progress();
        enum skip_reason failure = stop_and_survey(&stop);
        if (failure != SKIP_NONE)
            return failure;
        size_t marked_bytes = lead_marker.counts.marked;
        cycle_mark();
        if (lead_marker.counts.marked != marked_bytes)
            pieces_note_sighting();
    }
    return SKIP_NONE;
}

static bool takes_snapshot(struct world_stop stop)
{
    return cycle.phase == PHASE_PLANNED &&
           (!stop.mid_computation || pieces_allow_snapshots(cycle.plan.pause)) &&
           cycle_take_snapshot(stop.mid_computation);
}

static void run_pause(void *context)
{
    struct pause *pause = context;
    if (cycle.phase == PHASE_CONDEMNING && !cycle_verdict_needs_stop()) {
        cycle_conclude();
        return;
    }
    if (cycle.phase == PHASE_PLANNED && cycle.snapshots > 0)
        world_await_progress();
    struct world_stop stop;
    pause->failure = stop_and_survey(&stop);
    if (pause->failure != SKIP_NONE)
        return;
    if (takes_snapshot(stop)) {
        world_resume();
        return;
    }
    if (cycle.phase != PHASE_CONDEMNING) {
        cycle_hurry();
        cycle_mark();
        pause->failure = confirm_marks(stop);
        if (pause->failure != SKIP_NONE)
            return;
    }
    if (cycle.phase == PHASE_CONDEMNING || mark_status.failure == SKIP_NONE) {
        if (pause->request->examine)
            pause->request->examine(pause->request->context);
        cycle_conclude();
    }
    pause->failure = mark_status.failure;
    world_resume();
}

enum skip_reason stop_run(const struct stop_request *request)
{
    struct pause pause = {.request = request};
    uint64_t start = clock_now();
    if (!heap_lock_all(start + request->lock_patience)) {
        cycle_abandon();
        return SKIP_THREAD_SILENT;
    }
    enum skip_reason refusal = world_enter(run_pause, &pause);
    if (refusal != SKIP_NONE)
        pause.failure = refusal;
    if (pause.failure != SKIP_NONE)
        cycle_abandon();
    heap_unlock_all();
    vector_clear_registers(); /* marking has filled them with addresses */
    if (refusal == SKIP_NONE)
        cycle_note_pause(clock_now() - start);
    return pause.failure;
}
