#include "collect/collector.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/cycle.h"
#include "collect/dead_stacks.h"
#include "collect/driver.h"
#include "collect/mark/mark.h"
#include "collect/observer.h"
#include "collect/pacer.h"
#include "collect/registry/runtime.h"
#include "collect/sleepers.h"
#include "collect/snapshot/snapshot.h"
#include "collect/stop.h"
#include "heap/heap.h"
#include "heap/idle.h"
#include "heap/prefault.h"
#include "heap/sweep.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/helper.h"
#include "os/limits.h"
#include "os/signals.h"
#include "roots/world.h"

#include <string.h>

#define SIZE_WORTH_PREPARING (2 * MIB)
#define LIMITS_LIFETIME (10 * SECOND)

static struct {
    struct lock lock;
    _Atomic bool is_busy; /* with a cycle */
    uint64_t limits_expiry;
} collector;

struct collector_bars collector_bars;

/* Addresses set aside early, and given up for the collection that follows a failed allocation. */
static struct region emergency_room = {.limit = 4 * MIB};

void collector_lock(void)
{
    lock_acquire(&collector.lock);
}

void collector_unlock(void)
{
    lock_release(&collector.lock);
}

static void read_limits(void *unused)
{
    (void)unused;
    struct limits limits = limits_read();
    mark_status.processors = limits.processors;
    pacer_set_memory_limit(limits.memory);
}

static void refresh_limits(void)
{
    uint64_t now = clock_now();
    if (now >= collector.limits_expiry) {
        collector.limits_expiry = now + LIMITS_LIFETIME;
        world_enter(read_limits, NULL);
        region_grow(&emergency_room, emergency_room.limit);
    }
}

static void start_cycle(struct cycle_plan plan)
{
    driver_finish_sweep();
    cycle_abandon();
    refresh_limits();
    cycle_start(plan);
    pacer_note_start();
    collector.is_busy = true;
}

static void start_helper(void *unused)
{
    (void)unused;
    helper_start();
}

static void provide_helper(void)
{
    if (mark_status.processors < 2 || options.parallel == SWITCH_OFF ||
        world_enter(start_helper, NULL) != SKIP_NONE)
        helper_decline();
}

/* Does the work that is quick, and returns whether there is more: see `driver_advance`. */
static NOINLINE bool attend(size_t request, uintptr_t frame)
{
    if (helper_is_wanted())
        provide_helper();
    if (cycle_is_marking())
        return driver_needs_caller(request);
    if (options.collect_every != 0 && pacer_decide(request).is_due)
        driver_finish_sweep();
    driver_sweep_for(request);
    if (cycle.phase == PHASE_SWEEPING)
        return false;
    collector.is_busy = false;
    if (collector.limits_expiry == 0 && heap_resident() >= SIZE_WORTH_PREPARING)
        refresh_limits();
    struct decision decision = pacer_decide(request);
    if (!decision.is_due || (options.collect_every == 0 && dead_stacks_want_delay(request, frame)))
        return false;
    start_cycle(decision.plan);
    return driver_needs_caller(request);
}

/* A signal that came during a pause is handled only once no lock is held: programs do allocate in
 * handlers, and get away with it elsewhere. */
static void return_to_program(uint64_t signal_mask, bool has_collected)
{
    signals_restore(signal_mask);
    if (has_collected)
        observers_notify(COLLECTOR_FINISHED);
}

static void poll(size_t allocated, size_t request)
{
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    dead_stacks_note_depth(frame);
    if (!pacer_wants_attention(allocated, request) && !collector.is_busy && !helper_is_wanted())
        return;
    if (runtime_lock_is_mine())
        return;
    collector_lock();
    if (!attend(request, frame)) {
        collector_unlock();
        return;
    }
    uint64_t signal_mask = signals_block();
    bool has_collected = driver_advance(request, 0);
    driver_sweep_for(request);
    collector_unlock();
    return_to_program(signal_mask, has_collected);
}

static void reach_sleepers(void)
{
    if (runtime_lock_is_mine())
        return;
    collector_lock();
    uint64_t signal_mask = signals_block();
    if (collector_bars.disabled == 0)
        sleepers_empty_bins();
    collector_unlock();
    return_to_program(signal_mask, false);
}

void collector_configure(void)
{
    heap_hooks.poll = options.mode == MODE_LEAKS ? NULL : poll;
    heap_hooks.reach_sleepers = reach_sleepers;
    heap_hooks.poll_interval = min_size(64 * KIB, options.collect_every - 1);
    heap_hooks.count_reuse = options.collect_every != 0;
    heap_hooks.slow_frees = heap_hooks.count_reuse || options.verify ||
                            (options.mode != MODE_COLLECT && options.mode != MODE_LEAKS);
    if (heap_hooks.slow_frees && thread_heap_count() > 0) {
        heap_lock_all(NO_DEADLINE);
        thread_heaps_renew_tokens();
        heap_unlock_all();
    }
    pacer_reconsider();
}

enum skip_reason collector_collect(void)
{
    if (options.mode == MODE_LEAKS)
        return SKIP_NONE;
    if (snapshot_is_anothers())
        return SKIP_SHARED_MEMORY_CHILD;
    collector_lock();
    uint64_t signal_mask = signals_block();
    start_cycle((struct cycle_plan){.sweeps = options.mode != MODE_AUDIT, .is_requested = true});
    dead_stacks_wipe_ahead();
    enum skip_reason failure = driver_stop();
    driver_finish_sweep();
    collector_unlock();
    return_to_program(signal_mask, failure == SKIP_NONE);
    return failure;
}

void collector_collect_as_planned(void)
{
    collector_lock();
    if (!cycle_is_marking()) {
        struct cycle_plan plan = pacer_decide(0).plan;
        if (plan.runway != 0)
            start_cycle(plan);
    }
    bool is_under_way = cycle_is_marking();
    collector_unlock();
    if (!is_under_way)
        collector_collect();
}

bool collector_step(uint64_t time)
{
    if (options.mode == MODE_LEAKS)
        return false;
    collector_lock();
    uint64_t signal_mask = signals_block();
    struct decision decision;
    if (cycle.phase == PHASE_IDLE && (decision = pacer_decide_when_idle(time)).is_due)
        start_cycle(decision.plan);
    bool has_collected = false;
    if (cycle_is_marking()) {
        has_collected = driver_advance(0, time);
    } else {
        for (uint64_t deadline = clock_now() + time; cycle.phase == PHASE_SWEEPING;) {
            driver_sweep_for(0);
            if (clock_now() >= deadline)
                break;
        }
    }
    bool has_more = cycle.phase != PHASE_IDLE;
    collector_unlock();
    return_to_program(signal_mask, has_collected);
    return has_more;
}

void collector_relieve(void)
{
    if (runtime_lock_is_mine())
        return;
    collector_lock();
    if (emergency_room.size > 0)
        region_shrink(&emergency_room, 0);
    collector.limits_expiry = clock_now() + LIMITS_LIFETIME;
    collector_unlock();
    idle_trim();
    collector_collect();
}

/* A thread interrupted inside the allocator holds some of these itself. */
static bool locks_are_free(uint64_t patience)
{
    uint64_t deadline = clock_now() + patience;
    if (!lock_acquire_by(&collector.lock, deadline))
        return false;
    bool free = heap_lock_all(deadline);
    if (free)
        heap_unlock_all();
    else
        collector_unlock();
    return free;
}

static void do_nothing(void *unused)
{
    (void)unused;
}

enum skip_reason collector_probe(void)
{
    if (!locks_are_free(10 * MILLISECOND))
        return SKIP_THREAD_SILENT;
    enum skip_reason refusal = world_enter(do_nothing, NULL);
    collector_unlock();
    return refusal;
}

enum skip_reason collector_examine(void (*examine)(void *context), void *context)
{
    uint64_t patience = 30 * LOCK_PATIENCE;
    uint64_t signal_mask = signals_block();
    enum skip_reason failure = SKIP_THREAD_SILENT;
    if (locks_are_free(patience)) {
        driver_finish_sweep();
        cycle_abandon();
        refresh_limits();
        cycle_start((struct cycle_plan){.examines = true});
        failure = stop_run(&(struct stop_request){patience, examine, context});
        if (failure == SKIP_NONE)
            cycle_end_sweep(); /* it has none */
        collector_unlock();
    }
    signals_restore(signal_mask);
    return failure;
}

void collector_stop_for_good(enum skip_reason reason)
{
    enum skip_reason none = SKIP_NONE;
    atomic_compare_exchange_strong(&collector_bars.stopped_by, &none, reason);
    sweep_plan.stopped = true;
}

enum skip_reason collector_stopped_by(void)
{
    return collector_bars.stopped_by;
}

enum skip_reason collector_bar(void)
{
    if (collector_bars.stopped_by != SKIP_NONE)
        return collector_bars.stopped_by;
    return collector_bars.disabled > 0 ? SKIP_DISABLED : SKIP_NONE;
}

void collector_disable(void)
{
    collector_lock();
    collector_bars.disabled++;
    collector_unlock();
}

void collector_enable(void)
{
    collector_lock();
    collector_bars.disabled -= collector_bars.disabled > 0;
    if (collector_bars.disabled == 0 && stats.stopped_by == SKIP_DISABLED) {
        stats.stopped_by = SKIP_NONE;
        pacer_forget_skips();
    }
    collector_unlock();
}

void collector_distrust_marks(void)
{
    cycle_abandon();
}

void collector_expect_userfaultfd(void)
{
    collector_lock();
    snapshot_forbid("the program uses userfaultfd itself");
    collector_unlock();
}

void collector_settle(void)
{
    if (collector.is_busy && locks_are_free(LOCK_PATIENCE / 8)) {
        driver_finish_sweep();
        collector_unlock();
    }
}

void collector_after_fork(void)
{
    world_after_fork();
    cycle_abandon();
    prefault_after_fork();
    pacer_after_fork();
    /* The child's statistics are its own. */
    memset(&stats, 0, sizeof stats);
    driver_after_fork();
}
