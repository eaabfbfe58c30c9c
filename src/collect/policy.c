#include "collect/policy.h"

#include "heap/bound.h"
#include "os/clock.h"

#define DEFAULT_PAUSE_TARGET (10 * MILLISECOND)
/* A longer pause delays more requests, and each for longer, so its harm grows with the square. To
 * avoid one of this length is worth its own time. */
#define EVEN_PAUSE (70 * MILLISECOND)
#define FIRST_COST_PER_MIB (200 * MICROSECOND)
#define PAUSE_OVERHEAD (8 * MIB) /* a pause's fixed cost is about that of reading this much */
#define LEAST_COPIED (32 * MIB)
#define COPY_COST (4 * MICROSECOND) /* of a page, beyond its fault: to the copy, and back */
#define CLEARING_COST MICROSECOND   /* the part of a fault that only a fresh page needs */
#define WAIT (2 * MILLISECOND)      /* long enough to start a marker on the free processor */
#define BYTES_PER_WAIT (256 * KIB)
#define TURN (WAIT / 4)
#define LEAST_IDLE_WAIT (4 * SECOND)

enum {
    MEMORY_FOR_TIME = 5, /* garbage's share of memory, over the pauses' share of time */
    MOST_GARBAGE_PERCENT = 70,
    IDLE_TIME_RATIO = 50,       /* a quiet heap waits this many times the cost of its cycle */
    MOST_DOUBLINGS = 6,         /* of that wait */
    MOST_SNAPSHOT_PERCENT = 40, /* of the program's time */
    UNNOTICED_PERCENT = 4,      /* of the same */
    RETRY_TIME_RATIO = 32,  /* a snapshot that was too dear is tried again after so many costs */
    MENDING_PRICE = 2,      /* a split huge page costs the program this many times its repair */
    MOST_PAUSES_SAVED = 16, /* of what one snapshot leaves of its allowance for the next */
    PAUSES_SPENT_IF_ASKED = 20, /* on top of that, for a target that the user has set */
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
    size_t garbage;      /* as expected, like the next */
    uint64_t pause;
    uint64_t period;   /* since the last cycle */
    uint64_t own_time; /* that, and what the program had of that cycle */
};

static struct outlook look_ahead(const struct measurements *now, const struct options *settings)
{
    const struct history *past = &now->past;
    bool protects = settings->mode == MODE_PROTECT;
    struct outlook next = {.period = excess(now->time, past->ended_at)};
    next.own_time = next.period + past->ran_beside;
    /* A quarter of the memory is left for what is not counted here. */
    next.limit = min_size(excess(now->memory_limit / 4 * 3, now->roots),
                          settings->max_heap != 0 ? settings->max_heap / 8 * 7 : SIZE_MAX);
    next.headroom = bound_headroom(past->reachable + now->roots, settings->heap_growth);
    next.goal = past->reachable + min_size(next.headroom, excess(next.limit, past->reachable) / 2);

    size_t settled = past->settled.resident, parts = protects ? 8 : policy_found_leak(past) ? 4 : 2;
    size_t usual =
        max_size(next.headroom / parts, bound_headroom(settled, settings->heap_growth) / 8);
    size_t near_limit = max_size(excess(next.limit, settled) / 4, settled / 16 + 256 * KIB);
    next.least_growth = past->skips > 0 ? (settled + BOUND_SLACK) / 2 : min_size(usual, near_limit);

    next.garbage = protects ? now->quarantined : past->garbage;
    size_t to_mark = excess(min_size(now->heap.occupied, now->heap.resident), next.garbage);
    next.pause = scale(to_mark + now->roots + PAUSE_OVERHEAD,
                       past->cost_per_mib ? past->cost_per_mib : FIRST_COST_PER_MIB, MIB);
    return next;
}

/* After a fork, a small page faults at its next write. */
static uint64_t refault_cost(const struct measurements *now, size_t bytes)
{
    return bytes / (4 * KIB) * (now->fault_cost - min_size(now->fault_cost / 2, CLEARING_COST));
}

/* What a snapshot may cost at worst, beyond the pause that it saves. */
static uint64_t most_snapshot_cost(const struct outlook *next, const struct options *settings)
{
    if (settings->incremental == SWITCH_ON)
        return UINT64_MAX / 2;
    return scale(next->own_time + next->pause, MOST_SNAPSHOT_PERCENT, 100) +
           (settings->pause_target_ms != PAUSE_TARGET_UNSET) * PAUSES_SPENT_IF_ASKED * next->pause;
}

/* What it is worth. A short pause over a target that nobody asked for does little harm. */
static uint64_t snapshot_allowance(const struct outlook *next, const struct options *settings)
{
    uint64_t most = most_snapshot_cost(next, settings);
    if (settings->incremental == SWITCH_ON || settings->pause_target_ms != PAUSE_TARGET_UNSET)
        return most;
    return min_size(most, scale(next->own_time, UNNOTICED_PERCENT, 100) +
                              scale(next->pause, next->pause, EVEN_PAUSE));
}

static bool is_too_long(uint64_t pause, const struct options *settings)
{
    uint64_t target = settings->pause_target_ms;
    target = target == PAUSE_TARGET_UNSET ? DEFAULT_PAUSE_TARGET : target * MILLISECOND;
    return settings->incremental == SWITCH_ON ||
           (settings->incremental == SWITCH_AUTO && target != 0 && pause > target);
}

/* A dear snapshot after a cheap one may have been unlucky. Small pages that it did not have may all
 * be written. */
static bool affords_snapshot(const struct measurements *now, const struct outlook *next,
                             const struct options *settings)
{
    const struct history *past = &now->past;
    uint64_t bad_luck =
        past->snapshots > 1 ? excess(past->snapshot_cost, past->cost_before) / 2 : 0;
    uint64_t expected = past->snapshot_cost - bad_luck;
    uint64_t worst = expected + refault_cost(now, excess(now->in_small_pages, past->exposed));
    return expected <= snapshot_allowance(next, settings) + past->unspent &&
           worst <= most_snapshot_cost(next, settings) + max_size(past->unspent, past->credit);
}

/* Starting early makes cycles more frequent. A program that grows slowly gets room to write as it
 * likes; one that would use up any lead, and wait for most of the snapshot anyway, gets little. */
static size_t choose_lead(const struct measurements *now, const struct outlook *next,
                          uint64_t duration)
{
    size_t growth = scale(policy_growth(now->heap, now->past.settled), duration, next->period);
    if (growth <= next->headroom / 4)
        return next->headroom / 2;
    return next->headroom / (growth + now->past.copied <= next->headroom / 2 ? 4 : 16);
}

static struct cycle_plan plan_cycle(const struct measurements *now, const struct outlook *next,
                                    const struct options *settings)
{
    const struct history *past = &now->past;
    uint64_t allowance = snapshot_allowance(next, settings);
    struct cycle_plan plan = {.sweeps = settings->mode != MODE_AUDIT,
                              .pause = next->pause,
                              .allowance = allowance + past->unspent};
    plan.is_too_long = plan.sweeps && is_too_long(next->pause, settings);
    if (!plan.is_too_long || !now->can_snapshot || !affords_snapshot(now, next, settings))
        return plan;
    plan.duration = next->pause + max_size(next->pause, past->snapshot_cost);
    size_t faults = min_size(allowance / 2 / (now->fault_cost + COPY_COST), SIZE_MAX / MIB);
    plan.most_copied = max_size(faults * 4 * KIB, LEAST_COPIED);
    /* The snapshot has marks of its own. A late cycle may run into half of the spare eighth. */
    size_t resident = now->heap.resident + now->marks, least = next->headroom / 16;
    size_t left = max_size(excess(next->goal, resident), least);
    size_t room = excess(next->limit, resident) / 2;
    plan.lacks_room = room < least || now->heap.resident > next->goal + least;
    if (plan.lacks_room)
        return plan;
    if (settings->collect_every != 0)
        left = max_size(settings->collect_every, PAUSE_OVERHEAD);
    plan.runway = min_size(min_size(left, next->headroom / 2), room);
    plan.lead = choose_lead(now, next, plan.duration);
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
    size_t least = policy_found_leak(&now->past) ? 0 : BOUND_SLACK / 3 * 2;
    return (now->has_freed ? next->garbage : growth) >= max_size(tolerated, least);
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
          (resident + plan.lead >= next.goal || has_enough_garbage(now, &next, settings))));
    /* The program may have dropped what was reachable, and then gone quiet; or an obstacle gone. */
    bool by_time =
        (now->heap.in_spans > BOUND_SLACK || (past->skips > 0 && settings->max_quarantine != 0)) &&
        next.period >= max_size(IDLE_TIME_RATIO * next.pause, LEAST_IDLE_WAIT)
                           << min_size(past->idle_cycles, MOST_DOUBLINGS);
    bool by_force = settings->collect_every != 0 && now->allocated >>
                                                        min_size(past->skips, MOST_DOUBLINGS) >=
                                                        settings->collect_every;
    return (struct decision){by_growth || by_time || by_force, plan, next.goal, next.limit,
                             next.least_growth / 8};
}

/* How much of `duration` must have passed before this much of some room is used: none for half of
 * it, and all for three quarters. The whole is never reached. */
static uint64_t time_to_use(size_t used, size_t room, uint64_t duration)
{
    return scale(duration, excess(used, room / 2), room - used);
}

uint64_t policy_assist(const struct cycle_plan *plan, const struct progress *done, size_t growth,
                       size_t request, uint64_t time)
{
    size_t used = growth + request + done->copied;
    if (used >= plan->runway || done->copied >= plan->most_copied)
        return POLICY_FINISH;
    /* Waits in a row are one stall to a client, so the program gets a turn between them. Growth
     * ends it: any at all, once room is short. */
    bool has_room = growth + request < done->waited_at + BYTES_PER_WAIT &&
                    (used < plan->runway / 4 * 3 || growth <= done->waited_at);
    if (time < done->paused_until + TURN && (request == 0 || has_room))
        return 0;
    uint64_t needed = max_size(time_to_use(used, plan->runway, plan->duration * done->rounds),
                               time_to_use(done->copied, plan->most_copied, plan->duration));
    uint64_t owed = excess(done->forked_at + needed, time);
    /* What a small request leaves owing, the next will wait for. Each turn takes room, so the
     * waits lengthen as the last quarter runs out, or a slow snapshot would end in one long one. */
    uint64_t longest = max_size(scale(WAIT, request, BYTES_PER_WAIT),
                                scale(WAIT, plan->runway / 4, plan->runway - used));
    return owed == 0 ? 0 : max_size(min_size(owed, longest), WAIT);
}

uint64_t policy_patience(const struct cycle_plan *plan)
{
    return SECOND + 20 * plan->pause;
}

struct history policy_follow(const struct measurements *now, const struct options *settings)
{
    struct history past = now->past;
    /* These modes keep whatever the program does not free. */
    if (settings->mode == MODE_PROTECT || settings->mode == MODE_AUDIT)
        past.reachable = excess(now->heap.resident, now->quarantined);
    size_t growth = past.unjudged + excess(now->heap.occupied, past.settled.occupied);
    past.garbage = min_size(max_size(past.garbage, scale(growth, past.garbage_percent, 100)),
                            now->heap.occupied);
    past.reachable = min_size(past.reachable,
                              excess(now->heap.occupied, max_size(now->quarantined, past.garbage)));
    /* What the last snapshot has left to pay. Faults that growth does not explain count as its. */
    size_t faulted = excess(now->faulted, past.faulted + excess(now->in_small_pages, past.exposed));
    size_t refaulted = excess(min_size(faulted, past.exposed), past.refaulted);
    uint64_t late_cost = MENDING_PRICE * now->mending_time + refault_cost(now, refaulted);
    past.refaulted += refaulted;
    past.snapshot_cost += late_cost;
    past.unspent = excess(past.unspent, late_cost);
    past.credit = excess(past.credit, late_cost);
    past.settled = policy_lowest(past.settled, now->heap);
    past.ended_at = past.ended_at != 0 ? past.ended_at : now->time;
    return past;
}

struct history policy_learn(const struct measurements *now, const struct cycle_plan *plan,
                            const struct progress *done, size_t garbage)
{
    struct history past = now->past;
    size_t growth = past.unjudged + excess(done->judged.occupied, past.settled.occupied);
    past.garbage_percent = min_size(scale(100, garbage, max_size(growth, MIB)), 100);
    past.idle_cycles = growth + garbage < BOUND_SLACK / 4 ? past.idle_cycles + 1 : 0;
    past.skips = past.garbage = 0;
    past.reachable = excess(done->marked, done->unused);
    past.unjudged = excess(now->heap.occupied + garbage, done->judged.occupied);
    past.settled = now->heap;
    past.ended_at = now->time;

    /* A cost that is not measured again follows the heap's size. It is slowly forgotten, since the
     * program may have changed. */
    uint64_t elapsed = excess(now->time, now->past.ended_at);
    past.snapshot_cost = excess(past.snapshot_cost, elapsed / RETRY_TIME_RATIO);
    if (done->forked_at == 0)
        past.snapshot_cost = scale(past.snapshot_cost, done->marked + PAUSE_OVERHEAD,
                                   past.priced_for + PAUSE_OVERHEAD);
    past.priced_for = done->marked;
    /* Fresh memory for marks is slow to get only while the heap grows, and then serves that. */
    uint64_t spent = excess(done->total_pause, done->renewal_time) + done->faults * now->fault_cost;
    /* Short pauses are worth saving up for only while all are short. */
    uint64_t saved = excess(plan->allowance + plan->pause, spent);
    bool was_long = plan->is_too_long && done->forked_at == 0;
    past.unspent = was_long ? 0 : min_size(saved, MOST_PAUSES_SAVED * plan->pause);
    past.snapshots = done->forked_at != 0 ? past.snapshots + 1 : 0;
    past.ran_beside =
        past.snapshots > 0 ? excess(now->time, done->forked_at + done->renewal_time + spent) : 0;
    if (past.snapshots > 0) {
        past.cost_before = past.snapshot_cost;
        past.copied = done->copied;
        past.exposed = now->in_small_pages;
        past.refaulted = 0;
        past.faulted = now->faulted;
        past.snapshot_cost = excess(spent, plan->pause);
    }
    uint64_t extra = past.snapshots > 0 ? past.snapshot_cost : 0;
    uint64_t earned = scale(excess(elapsed, extra), MOST_SNAPSHOT_PERCENT, 100);
    past.credit = min_size(excess(past.credit + earned, extra), MOST_PAUSES_SAVED * plan->pause);
    /* One slow pause may only have been unlucky. */
    uint64_t cost = past.cost_per_mib ? past.cost_per_mib : FIRST_COST_PER_MIB;
    if (done->traced >= PAUSE_OVERHEAD)
        past.cost_per_mib =
            min_size(scale(done->tracing_time, MIB, done->traced + PAUSE_OVERHEAD), 2 * cost);
    return past;
}

struct history policy_learn_skip(const struct measurements *now)
{
    struct history past = now->past;
    past.settled = now->heap;
    past.ended_at = now->time;
    past.garbage = past.unjudged = past.ran_beside = 0;
    past.idle_cycles++;
    past.skips++;
    return past;
}
