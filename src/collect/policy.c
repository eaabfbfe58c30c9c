#include "collect/policy.h"

#include "heap/bound.h"
#include "os/clock.h"

#define DEFAULT_PAUSE_TARGET (10 * MILLISECOND)
#define FORCED_SLICE (200 * MICROSECOND)
#define FIRST_COST_PER_MIB (200 * MICROSECOND)
#define PAUSE_OVERHEAD (8 * MIB) /* a pause's fixed cost is about that of reading this much */
#define LEAST_IDLE_WAIT (4 * SECOND)

enum {
    MEMORY_FOR_TIME = 5, /* garbage's share of memory, over the pauses' share of time */
    MOST_GARBAGE_PERCENT = 70,
    IDLE_TIME_RATIO = 50,       /* a quiet heap waits this many times the cost of its cycle */
    MOST_DOUBLINGS = 6,         /* of that wait */
    MOST_BARRIER_PERCENT = 33,  /* of the program's time */
    PAUSES_SPENT_IF_ASKED = 20, /* on top of that, for a target that the user has set */
    MOST_MINORS_IN_A_ROW = 7,
};

static size_t scale(size_t value, size_t numerator, size_t denominator)
{
    return (size_t)((unsigned __int128)value * numerator / max_size(denominator, 1));
}

struct heap_sizes policy_lowest(struct heap_sizes a, struct heap_sizes b)
{
    return (struct heap_sizes){min_size(a.in_spans, b.in_spans), min_size(a.resident, b.resident),
                               min_size(a.held, b.held), min_size(a.occupied, b.occupied)};
}

size_t policy_growth(struct heap_sizes now, struct heap_sizes lowest)
{
    return max_size(excess(now.in_spans, lowest.in_spans), excess(now.occupied, lowest.occupied));
}

/* What follows from the measurements directly. */
struct outlook {
    size_t headroom, goal, limit;
    size_t least_growth; /* so that a heap that cannot shrink is not collected all the time */
    size_t garbage;      /* as expected, like the next two */
    uint64_t pause, barrier;
    uint64_t period; /* since the last cycle */
};

static struct outlook look_ahead(const struct measurements *now, const struct options *settings)
{
    const struct history *past = &now->past;
    bool protects = settings->mode == MODE_PROTECT;
    struct outlook next = {.period = excess(now->time, past->ended_at)};
    /* A quarter of the memory is left for what is not counted here. */
    next.limit = min_size(excess(now->memory_limit / 4 * 3, now->roots),
                          settings->max_heap != 0 ? settings->max_heap / 8 * 7 : SIZE_MAX);
    next.headroom = bound_headroom(past->reachable + now->roots, settings->heap_growth);
    next.goal = past->reachable + min_size(next.headroom, excess(next.limit, past->reachable) / 2);

    size_t settled = past->settled.resident, parts = protects ? 8 : policy_found_leak(past) ? 4 : 2;
    size_t usual =
        max_size(next.headroom / parts, bound_headroom(settled, settings->heap_growth) / 8);
    if (past->minors > 0) /* it left the old garbage, which a full cycle can still find */
        usual = min_size(usual, excess(next.goal, settled) + 256 * KIB);
    size_t near_limit = max_size(excess(next.limit, settled) / 2, settled / 16 + 256 * KIB);
    next.least_growth = past->skips > 0 ? (settled + BOUND_SLACK) / 2 : min_size(usual, near_limit);

    next.garbage = protects ? now->quarantined : past->garbage;
    size_t to_mark = excess(min_size(now->heap.occupied, now->heap.resident), next.garbage);
    next.pause = scale(to_mark + now->roots + PAUSE_OVERHEAD,
                       past->cost_per_mib ? past->cost_per_mib : FIRST_COST_PER_MIB, MIB);
    /* At least a second pass. Arming a page and disarming it cost part of a fault, and where a
     * hypervisor shadows the page tables, most of that comes too late to be measured. */
    next.barrier = scale(next.pause, max_size(past->barrier_percent, 100), 100) +
                   now->heap.resident / (4 * KIB) * now->fault_cost / 4;
    return next;
}

/* What it may cost to cut the pause into slices. A pause's harm grows with its square: more work
 * waits, and waits longer. The full share is spent on ten times the target. */
static uint64_t barrier_budget(const struct outlook *next, const struct options *settings)
{
    uint64_t share = scale(next->period + next->pause, MOST_BARRIER_PERCENT, 100);
    uint64_t full = 10 * DEFAULT_PAUSE_TARGET, pause = min_size(next->pause, full);
    if (settings->incremental == SWITCH_ON)
        return UINT64_MAX;
    return settings->pause_target_ms == PAUSE_TARGET_UNSET
               ? scale(share, pause * pause, full * full)
               : share + PAUSES_SPENT_IF_ASKED * next->pause;
}

static struct cycle_plan plan_cycle(const struct measurements *now, const struct outlook *next,
                                    const struct options *settings)
{
    const struct history *past = &now->past;
    if (settings->mode == MODE_AUDIT)
        return (struct cycle_plan){.sweeps = false};
    struct cycle_plan plan = {.sweeps = true, .tracing_time = next->pause};
    /* Old garbage piles up between minor cycles, and may take half of the room. */
    plan.minor = plan.early_barrier = past->keeps_barrier && past->minors < MOST_MINORS_IN_A_ROW &&
                                      past->settled.occupied < (past->reachable + next->goal) / 2;
    plan.barrier_time = plan.minor ? 0 : next->barrier;
    bool is_forced = settings->incremental == SWITCH_ON;
    plan.may_be_census = !policy_found_leak(past) && !plan.minor && !now->has_observers &&
                         settings->collect_every == 0 && !is_forced;
    uint64_t budget = barrier_budget(next, settings), target = settings->pause_target_ms;
    plan.barrier_budget = plan.barrier_time <= budget ? budget : 0;
    target = target == PAUSE_TARGET_UNSET ? DEFAULT_PAUSE_TARGET : target * MILLISECOND;
    /* In the protect mode every block is a root, so slices would read the whole heap twice. */
    bool is_too_long = settings->incremental == SWITCH_AUTO && settings->mode != MODE_PROTECT &&
                       target != 0 && next->pause > target;
    /* Even without the barrier, slices and an early start cost up to two more pauses. */
    bool is_affordable = (plan.may_be_census ? 2 * next->pause : plan.barrier_time) <= budget;
    if (!is_forced && !(is_too_long && is_affordable))
        return plan;
    plan.slice = is_forced ? FORCED_SLICE : target / 4;
    /* Big roots can be read in slices only behind the barrier. */
    plan.early_barrier =
        plan.barrier_budget > 0 && (!plan.may_be_census || now->roots > now->heap.resident);
    /* A late cycle may run into the spare eighth, as far as a minor one has not already. */
    size_t spare =
        excess(next->headroom / 8, past->minors > 0 ? excess(now->heap.resident, next->goal) : 0);
    size_t left = max_size(excess(next->goal, now->heap.resident), spare);
    plan.runway = settings->collect_every != 0
                      ? max_size(settings->collect_every, PAUSE_OVERHEAD)
                      : min_size(min_size(left, next->headroom / 4),
                                 excess(next->limit, now->heap.resident) / 2);
    return plan;
}

/* Within the bound, memory is spent only to save time: a slow leak is collected early. Where
 * nothing is freed, any growth may be one. */
static bool has_enough_garbage(const struct measurements *now, const struct outlook *next,
                               const struct options *settings)
{
    size_t percent = scale(100 * MEMORY_FOR_TIME, next->pause, next->period);
    size_t tolerated =
        scale(now->past.reachable + now->roots + PAUSE_OVERHEAD,
              min_size(percent, MOST_GARBAGE_PERCENT) * settings->heap_growth, 10000);
    if (settings->mode == MODE_PROTECT)
        return next->garbage >= tolerated;
    size_t growth = excess(now->heap.occupied, now->past.settled.occupied);
    return (now->has_freed ? next->garbage : growth) >= max_size(tolerated, BOUND_SLACK / 3 * 2);
}

struct decision policy_decide(const struct measurements *now, const struct options *settings)
{
    const struct history *past = &now->past;
    struct outlook next = look_ahead(now, settings);
    struct cycle_plan plan = plan_cycle(now, &next, settings);
    size_t resident = now->heap.resident;
    /* Room that is resident anyway may fill: free slots, and the pages of a program that frees. */
    bool grows = policy_found_leak(past) ? resident + now->request > past->settled.resident
                                         : now->heap.held > past->settled.held;
    size_t waiting = max_size(now->quarantined, next.garbage);
    bool by_growth =
        max_size(policy_growth(now->heap, past->settled), waiting) >= next.least_growth &&
        (resident + now->request >= next.limit ||
         (grows &&
          (resident + plan.runway >= next.goal || has_enough_garbage(now, &next, settings))));
    /* The program may have dropped what was reachable, and then gone quiet. */
    bool by_time = now->heap.in_spans > BOUND_SLACK &&
                   next.period >= max_size(IDLE_TIME_RATIO * next.pause, LEAST_IDLE_WAIT)
                                      << min_size(past->idle_cycles, MOST_DOUBLINGS);
    bool by_force = settings->collect_every != 0 && now->allocated >>
                                                        min_size(past->skips, MOST_DOUBLINGS) >=
                                                        settings->collect_every;
    return (struct decision){by_growth || by_time || by_force, plan, next.goal, next.limit,
                             next.least_growth / 8};
}

/* Growth owes the marking that is left, in proportion to the runway that it uses. A program that
 * grows slowly still gives the cycle half of its time, since the barrier costs while it lasts. */
uint64_t policy_assist(const struct cycle_plan *plan, const struct progress *done, size_t growth,
                       uint64_t time)
{
    if (growth >= plan->runway || done->has_stalled ||
        (done->needs_barrier && done->barrier_cost >= plan->barrier_budget))
        return POLICY_FINISH;
    /* A census leaves half of the runway, in case it fails. */
    uint64_t expected =
        plan->tracing_time + (done->needs_barrier ? plan->barrier_time : plan->tracing_time);
    uint64_t left = max_size(excess(expected, done->total_pause), done->total_pause / 2);
    size_t unpaid = excess(growth, done->paid_growth);
    uint64_t debt = scale(left, unpaid, plan->runway - growth + unpaid);
    bool may_wait = debt < plan->slice && time < done->stopped_at + done->last_pause;
    return may_wait ? POLICY_WAIT : max_size(debt, plan->slice);
}

/* Tracking writes costs more than marking, and is not worth it for an eighth of the heap: unless
 * those few blocks may be what holds many pages. */
bool policy_census_will_do(const struct progress *done)
{
    size_t reached = excess(done->marked, done->unused);
    return excess(done->lowest.occupied, done->marked) <= reached / 7 &&
           done->lowest.resident <= reached + (reached + BOUND_SLACK) / 2;
}

struct history policy_follow(const struct measurements *now, const struct options *settings)
{
    struct history past = now->past;
    /* These modes keep whatever the program does not free. */
    if (settings->mode == MODE_PROTECT || settings->mode == MODE_AUDIT)
        past.reachable = excess(now->heap.resident, now->quarantined);
    size_t growth = excess(now->heap.occupied, past.settled.occupied);
    past.garbage = min_size(max_size(past.garbage, scale(growth, past.garbage_percent, 100)),
                            now->heap.occupied);
    past.reachable = min_size(past.reachable,
                              excess(now->heap.occupied, max_size(now->quarantined, past.garbage)));
    past.settled = policy_lowest(past.settled, now->heap);
    past.ended_at = past.ended_at != 0 ? past.ended_at : now->time;
    return past;
}

struct history policy_learn(const struct measurements *now, const struct cycle_plan *plan,
                            const struct progress *done, size_t garbage,
                            const struct options *settings)
{
    struct history past = now->past;
    size_t growth = excess(done->latest.occupied, past.settled.occupied);
    bool was_idle = growth + garbage < BOUND_SLACK / 4, is_minor = done->kind == CYCLE_MINOR;
    bool overspent = done->has_barrier && done->barrier_cost > plan->barrier_budget;
    past.garbage_percent = min_size(scale(100, garbage, max_size(growth, MIB)), 100);
    past.idle_cycles = was_idle ? past.idle_cycles + 1 : 0;
    past.minors = is_minor ? past.minors + 1 : 0;
    past.skips = past.garbage = 0;
    past.settled = now->heap;
    past.ended_at = now->time;

    /* Blocks that were allocated during the cycle do not raise the goal. */
    size_t reached = excess(done->marked, done->unused);
    if (done->kind == CYCLE_FULL)
        past.reachable = excess(reached, excess(done->latest.occupied, done->lowest.occupied));
    else if (done->kind == CYCLE_CENSUS)
        past.reachable = min_size(reached, done->lowest.occupied);

    /* A cost that is not measured again is slowly forgotten, since the program may have changed. */
    past.barrier_percent -= past.barrier_percent / 8;
    if (overspent || (done->has_barrier && !is_minor))
        past.barrier_percent = scale(100 << overspent, done->barrier_cost, plan->tracing_time);
    /* One slow cycle may only have been unlucky, or slowed by the barrier. */
    uint64_t cost = past.cost_per_mib ? past.cost_per_mib : FIRST_COST_PER_MIB;
    if (!is_minor && done->traced >= PAUSE_OVERHEAD)
        past.cost_per_mib = min_size(scale(done->tracing_time, MIB, done->traced + PAUSE_OVERHEAD),
                                     cost + (done->has_barrier ? cost / 8 : cost));

    /* Between minor cycles the program may fault on every page, and nothing can step in. So they
     * are for a user who has asked for short pauses. */
    bool minors_pay = settings->pause_target_ms != PAUSE_TARGET_UNSET && done->has_barrier &&
                      !overspent && settings->mode == MODE_COLLECT && policy_found_leak(&past);
    past.keeps_barrier =
        settings->generational == SWITCH_AUTO ? minors_pay : settings->generational == SWITCH_ON;
    return past;
}

struct history policy_learn_skip(const struct measurements *now)
{
    struct history past = now->past;
    past.settled = now->heap;
    past.ended_at = now->time;
    past.keeps_barrier = false;
    past.garbage = 0;
    past.idle_cycles++;
    past.skips++;
    return past;
}
