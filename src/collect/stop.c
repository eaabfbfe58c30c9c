/* Runs on the collector's stack, mostly while the world is stopped. */
#include "collect/stop.h"

#include "base/stats.h"
#include "collect/cycle.h"
#include "collect/mark/mark.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/proc/task.h"
#include "os/syscall.h"
#include "os/vector.h"
#include "roots/roots.h"
#include "roots/world.h"

enum { FEWEST_ROUNDS = 2, MOST_ROUNDS = 32, WARY_CYCLES = 16 };
#define TIME_FOR_ROUNDS (3 * MILLISECOND)

struct pause {
    const struct stop_request *request;
    uint64_t start;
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

/* Where stopping is itself slow, marking still gets as long as that took. */
static uint64_t marking_deadline(const struct pause *pause)
{
    uint64_t now = clock_now(), budget = pause->request->budget;
    if (budget == NO_DEADLINE)
        return NO_DEADLINE;
    return max_size(pause->start + budget, now + max_size(budget / 2, now - pause->start));
}

static bool wants_another_round(int rounds, bool wary, uint64_t enough_at)
{
    if (rounds < FEWEST_ROUNDS)
        return true;
    /* Processor time, or a busy machine would get fewer rounds. */
    return rounds < MOST_ROUNDS && (wary || task_processor_time(os_thread_id()) < enough_at);
}

/* A thread stopped mid-computation may hold a pointer in pieces, as in a bytewise swap. So it is
 * let run on, and marking is repeated, adding to the marks: a few times at least, and more while
 * that is cheap. The allocator's locks stay held and the bins are marked, so there are no new
 * blocks: a round that marks anything has found a pointer that was in pieces, and then no round is
 * spared for some cycles. On failure the world is running. */
static enum skip_reason confirm_marks(struct world_stop stop)
{
    static int wary_cycles;
    if (!stop.mid_computation)
        return SKIP_NONE;
    wary_cycles -= wary_cycles > 0;
    uint64_t enough_at = task_processor_time(os_thread_id()) + TIME_FOR_ROUNDS;
    mark_bins();
    for (int rounds = 0;
         stop.mid_computation && wants_another_round(rounds, wary_cycles > 0, enough_at);
         rounds++) {
        world_resume();
        world_await_progress();
        enum skip_reason failure = stop_and_survey(&stop);
        if (failure != SKIP_NONE)
            return failure;
        size_t marked_bytes = lead_marker.counts.marked;
        cycle_mark(NO_DEADLINE);
        if (mark_status.failure != SKIP_NONE)
            break;
        if (lead_marker.counts.marked != marked_bytes)
            wary_cycles = WARY_CYCLES;
    }
    return SKIP_NONE;
}

static void run_pause(void *context)
{
    struct pause *pause = context;
    struct world_stop stop;
    pause->failure = stop_and_survey(&stop);
    if (pause->failure != SKIP_NONE)
        return;
    bool complete = cycle_mark(marking_deadline(pause));
    if (complete && mark_status.failure == SKIP_NONE) {
        cycle.sliced = cycle.stops > 1;
        pause->failure = confirm_marks(stop);
        if (pause->failure != SKIP_NONE)
            return;
    }
    if (complete && mark_status.failure == SKIP_NONE) {
        if (pause->request->examine)
            pause->request->examine(pause->request->context);
        cycle_conclude();
    }
    pause->failure = mark_status.failure;
    world_resume();
}

enum skip_reason stop_and_mark(const struct stop_request *request)
{
    struct pause pause = {.request = request, .start = clock_now()};
    if (!heap_lock_all(pause.start + request->lock_patience)) {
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

    cycle_note_pause(pause.start, clock_now());
    if (refusal == SKIP_NONE)
        stats_add_pause(cycle.progress.last_pause);
    return pause.failure;
}
