#include "collect/pacer.h"

#include "collect/cycle.h"
#include "collect/mark/root_scan.h"
#include "collect/snapshot/snapshot.h"
#include "heap/backing.h"
#include "heap/bound.h"
#include "heap/collapse.h"
#include "heap/heap.h"
#include "heap/tick.h"
#include "os/syscall.h"

#define LONGEST_BETWEEN_LOOKS (100 * MILLISECOND)

/* Read without the lock. A stale value only moves a decision to the next poll. */
static struct {
    _Atomic size_t allocated, quarantined; /* since the last cycle began or ended */
    _Atomic size_t sum, step;              /* as of the last look, like the next */
    _Atomic uint64_t time;
} gauges;

static struct history past;
static size_t memory_limit = SIZE_MAX / 4;

static size_t sum_of_sizes(void)
{
    return heap_resident() + heap_occupied() + gauges.quarantined;
}

bool pacer_wants_attention(size_t allocated, size_t request)
{
    if (options.collect_every != 0 &&
        atomic_fetch_add(&gauges.allocated, allocated) + allocated >= options.collect_every)
        return true;
    size_t sum = sum_of_sizes(), seen = gauges.sum;
    return max_size(sum, seen) - min_size(sum, seen) + request >= gauges.step ||
           tick_time >= gauges.time + LONGEST_BETWEEN_LOOKS;
}

void pacer_note_quarantined(size_t bytes)
{
    gauges.quarantined += bytes;
}

void pacer_reconsider(void)
{
    gauges.step = 0;
}

void pacer_expect_garbage(void)
{
    past.garbage_percent = 100;
    pacer_reconsider();
}

void pacer_set_memory_limit(size_t bytes)
{
    memory_limit = bytes;
}

static struct heap_sizes measure_heap(void)
{
    return (struct heap_sizes){page_counts.used << PAGE_SHIFT, heap_resident(), heap_held(),
                               heap_occupied()};
}

static struct measurements measure(size_t request)
{
    bool is_big = heap_resident() > BOUND_SLACK / 2;
    bool counts_faults =
        (past.refaulted < past.exposed || cycle.snapshots > 0) && memory_takes_advice();
    return (struct measurements){
        .heap = measure_heap(),
        .request = request,
        .allocated = gauges.allocated,
        .quarantined = gauges.quarantined,
        .marks = page_counts.table_bytes / 2,
        .roots = root_scan_size(),
        .memory_limit = memory_limit,
        .in_small_pages = root_scan_size() + (is_big ? backing_in_small_pages() : heap_held()),
        .faulted = counts_faults ? memory_fault_count() * os_page_size() : 0,
        .time = clock_coarse(),
        .fault_cost = is_big ? memory_fault_cost() : 0,
        .has_freed = heap_facts.has_freed,
        .can_snapshot = snapshot_obstacle() == NULL,
        .past = past,
    };
}

static struct measurements follow(size_t request)
{
    struct measurements now = measure(request);
    now.mending_time = collapse_take_time();
    now.past = past = policy_follow(&now, &options);
    return now;
}

struct decision pacer_decide(size_t request)
{
    struct measurements now = follow(request);
    struct decision decision = policy_decide(&now, &options);
    gauges.sum = sum_of_sizes();
    gauges.time = now.time;
    gauges.step = decision.is_due ? 0 : decision.step;
    heap_set_budget((struct heap_budget){decision.goal, decision.limit, past.reachable});
    return decision;
}

struct decision pacer_decide_when_idle(uint64_t time)
{
    struct measurements now = follow(0);
    struct options asked = options;
    asked.pause_target_ms = max_size(time / MILLISECOND, 1);
    struct decision decision = policy_decide(&now, &asked);
    decision.is_due |= policy_growth(now.heap, past.settled) >= 4 * decision.step;
    return decision;
}

/* A forced cycle goes by all that is allocated, and any other by what stays. */
uint64_t pacer_assist(size_t request)
{
    struct progress *done = &cycle.progress;
    done->lowest = policy_lowest(done->lowest, measure_heap());
    done->growth =
        options.collect_every != 0 ? gauges.allocated : policy_growth(measure_heap(), done->lowest);
    done->copied = cycle.phase == PHASE_TRACING ? snapshot_copied() : 0;
    return policy_assist(&cycle.plan, done, done->growth, request, clock_now());
}

bool pacer_goal_stays_missed(void)
{
    size_t reached = excess(cycle.progress.marked, cycle.progress.unused);
    return heap_resident() > reached + bound_headroom(reached, options.heap_growth) &&
           past.settled.resident >
               past.reachable + bound_headroom(past.reachable, options.heap_growth);
}

void pacer_note_start(void)
{
    cycle.progress.lowest = measure_heap();
    gauges.allocated = gauges.quarantined = 0;
}

void pacer_note_stop(void)
{
    if (cycle.phase == PHASE_TRACING ? cycle.snapshots == 1 : !cycle.has_verdict)
        cycle.progress.judged = measure_heap();
    if (cycle.phase != PHASE_SWEEPING)
        return;
    gauges.allocated = 0;
    heap_facts.has_freed = false;
}

void pacer_note_swept(size_t garbage_bytes)
{
    struct measurements now = measure(0);
    past = policy_learn(&now, &cycle.plan, &cycle.progress, garbage_bytes);
    if (policy_found_leak(&past))
        heap_note_garbage();
    else if (options.collect_every == 0 && heap_resident() > BOUND_SLACK / 2)
        heap_note_no_garbage();
    if (options.mode != MODE_PROTECT)
        heap_note_waste(cycle.wasted_bytes, past.reachable);
    pacer_decide(0);
}

void pacer_note_skip(void)
{
    struct measurements now = measure(0);
    past = policy_learn_skip(&now);
    gauges.allocated = gauges.step = 0;
}

void pacer_forget_skips(void)
{
    past.skips = past.idle_cycles = 0;
    pacer_reconsider();
}

void pacer_after_fork(void)
{
    past.ended_at = past.exposed = 0;
}
