#include "collect/collector.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/log.h"
#include "collect/mark/mark.h"
#include "collect/observer.h"
#include "collect/pacer.h"
#include "collect/planner.h"
#include "collect/stop.h"
#include "collect/tracking.h"
#include "heap/heap.h"
#include "heap/pages.h"
#include "heap/sweep.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/limits.h"
#include "os/signals.h"
#include "roots/world.h"

#include <string.h>

/* The sweep passes this much for each poll, and more before the heap grows by a large block. */
#define SWEEP_STEP (4 * MIB)
#define LOCK_PATIENCE (2 * SECOND)
#define SIZE_WORTH_PREPARING (2 * MIB)
#define LIMITS_LIFETIME (10 * SECOND)

static struct {
    struct lock lock;
    _Atomic enum skip_reason stopped_by;
    size_t disabled;
    _Atomic bool sweeping;
    size_t swept_before; /* sweep_totals.bytes when this sweep began */
    uint64_t limits_expiry;
} collector;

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

static void sweep_some(size_t bytes)
{
    if (!collector.sweeping)
        return;
    sweep_advance(bytes);
    if (!sweep_is_finished())
        return;
    collector.sweeping = false;
    size_t reclaimed = sweep_totals.bytes - collector.swept_before;
    if (options.mode == MODE_PROTECT)
        stats.live_bytes = excess(stats.live_bytes, reclaimed);
    pacer_note_swept(reclaimed, sweep_totals.spared_bytes);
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
    stats.collections++;
    stats.minor_collections += cycle.plan.minor;
    stats.incremental_collections += cycle.sliced;
    stats.parallel_collections += cycle.parallel;
    stats.stopped_by = SKIP_NONE;
    size_t marked = cycle.marked_bytes + (cycle.plan.minor ? stats.live_bytes : 0);
    /* A block marked in one slice may have been freed before the last. */
    stats.live_bytes = min_size(marked, page_counts.used << PAGE_SHIFT);
    if (cycle.census || options.mode == MODE_PROTECT) /* a sweep takes off what it reclaims */
        stats.live_bytes = heap_occupied();
    pacer_note_marked();
    collector.sweeping = true;
    sweep_some(options.poison || !cycle.plan.sweeps ? SIZE_MAX : 0);
}

static enum skip_reason run_stop(uint64_t budget)
{
    if (collector.stopped_by != SKIP_NONE || collector.disabled > 0)
        return skip(collector.stopped_by != SKIP_NONE ? collector.stopped_by : SKIP_DISABLED);
    collector.swept_before = sweep_totals.bytes;
    enum skip_reason failure =
        stop_and_mark(&(struct stop_request){.budget = budget, .lock_patience = LOCK_PATIENCE});
    if (failure != SKIP_NONE)
        return skip(failure);
    if (cycle.active)
        pacer_note_slice();
    else
        count_cycle();
    return SKIP_NONE;
}

static void start_cycle(struct cycle_plan plan)
{
    sweep_some(SIZE_MAX);
    if (cycle.active)
        cycle_abandon();
    refresh_limits();
    if (options.mode == MODE_AUDIT)
        plan = (struct cycle_plan){.sweeps = false};
    pacer_note_start();
    cycle_plan(plan.tracked && !tracking_is_allowed() ? (struct cycle_plan){.sweeps = true} : plan);
}

/* Unlocks. A signal that came during the pause is handled only now that no lock is held: programs
 * do allocate in handlers, and get away with it elsewhere. */
static void finish_stop(size_t collections_before, uint64_t signal_mask)
{
    bool finished = stats.collections != collections_before;
    collector_unlock();
    signals_restore(signal_mask);
    if (finished)
        observers_notify(COLLECTOR_FINISHED);
}

/* Does the work between stops, and says whether one is due. */
static bool attend(size_t growth)
{
    if (cycle.active)
        return pacer_slice_is_due();
    if (pacer_cycle_is_forced())
        return true;
    sweep_some(SWEEP_STEP + 16 * min_size(growth, GIB));
    if (collector.sweeping)
        return false;
    if (!planner_wants_tracking() && tracking_retire_some())
        return false;
    if (collector.limits_expiry == 0 && page_counts.used << PAGE_SHIFT >= SIZE_WORTH_PREPARING)
        refresh_limits();
    return pacer_cycle_is_due(growth);
}

static void poll(size_t allocated, size_t growth)
{
    if (!pacer_wants_attention(allocated, growth) && !collector.sweeping)
        return;
    collector_lock();
    if (!attend(growth)) {
        collector_unlock();
        return;
    }
    uint64_t signal_mask = signals_block();
    size_t collections = stats.collections;
    if (!cycle.active) {
        sweep_some(SIZE_MAX);
        start_cycle(planner_plan_cycle(pacer_memory_is_short()));
    }
    if (growth >= MIB)
        cycle_note_large_block(growth);
    run_stop(pacer_cycle_is_overdue() ? NO_DEADLINE : planner_slice_budget());
    finish_stop(collections, signal_mask);
}

void collector_configure(void)
{
    heap_hooks.poll = options.mode == MODE_LEAKS ? NULL : poll;
    heap_hooks.poll_interval = min_size(64 * KIB, options.collect_every - 1);
    heap_hooks.count_reuse = options.collect_every != 0;
    heap_hooks.slow_frees =
        heap_hooks.count_reuse || (options.mode != MODE_COLLECT && options.mode != MODE_LEAKS);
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
    collector_lock();
    uint64_t signal_mask = signals_block();
    size_t collections = stats.collections;
    start_cycle((struct cycle_plan){.sweeps = true});
    enum skip_reason failure = run_stop(NO_DEADLINE);
    sweep_some(SIZE_MAX);
    finish_stop(collections, signal_mask);
    return failure;
}

void collector_relieve(void)
{
    collector_lock();
    if (emergency_room.size > 0)
        region_shrink(&emergency_room, 0);
    collector.limits_expiry = clock_now() + LIMITS_LIFETIME;
    collector_unlock();
    heap_trim();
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
        sweep_some(SIZE_MAX);
        cycle_abandon();
        refresh_limits();
        cycle_plan((struct cycle_plan){.examines = true});
        failure = stop_and_mark(&(struct stop_request){NO_DEADLINE, patience, examine, context});
        collector_unlock();
    }
    signals_restore(signal_mask);
    return failure;
}

void collector_stop_for_good(enum skip_reason reason)
{
    enum skip_reason none = SKIP_NONE;
    sweep_plan.stopped = true;
    atomic_compare_exchange_strong(&collector.stopped_by, &none, reason);
}

enum skip_reason collector_stopped_by(void)
{
    return collector.stopped_by;
}

void collector_disable(void)
{
    collector_lock();
    collector.disabled++;
    collector_unlock();
}

void collector_enable(void)
{
    collector_lock();
    collector.disabled -= collector.disabled > 0;
    if (collector.disabled == 0 && stats.stopped_by == SKIP_DISABLED) {
        stats.stopped_by = SKIP_NONE;
        pacer_forget_skips();
    }
    collector_unlock();
}

void collector_distrust_marks(void)
{
    cycle_abandon();
}

void collector_release_tracking(void)
{
    collector_lock();
    cycle.plan.tracked = cycle.plan.incremental = false;
    tracking_forbid();
    collector_unlock();
}

void collector_settle(void)
{
    if (collector.sweeping && locks_are_free(LOCK_PATIENCE / 8)) {
        sweep_some(SIZE_MAX);
        collector_unlock();
    }
}

void collector_after_fork(void)
{
    if (cycle.active)
        cycle_abandon();
    tracking_after_fork();
    world_after_fork();
    /* The child's statistics are its own. */
    memset(&stats, 0, sizeof stats);
    sweep_totals.blocks = sweep_totals.bytes = sweep_totals.quarantined_bytes = 0;
    collector.swept_before = 0;
}
