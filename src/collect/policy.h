/* When and how to collect, as pure functions: no clock, no global, no lock. A test can replay any
 * history through them. docs/design/policy.md gives the reasons. Times are in nanoseconds. */
#pragma once

#include "base/options.h"

struct heap_sizes {
    size_t in_spans;
    size_t resident; /* of that, with the spans' tables */
    size_t held;     /* that, and the idle pages */
    size_t occupied; /* in slots that are not free */
};

/* What past cycles found and cost. All zeros before the first. */
struct history {
    size_t reachable;          /* and touched; by the last full cycle, or less if since freed */
    struct heap_sizes settled; /* after the last sweep, or the lowest since */
    size_t garbage_percent;    /* of the growth before the last cycle */
    size_t garbage;            /* as expected of the growth since; no free can lessen it */
    uint64_t cost_per_mib;     /* of marking in one pause */
    size_t barrier_percent;    /* of that pause: what the barrier adds */
    bool keeps_barrier;        /* between cycles, so that they can be minor */
    size_t minors, idle_cycles, skips; /* in a row */
    uint64_t ended_at;
};

struct measurements {
    struct heap_sizes heap;
    size_t request;     /* the pages that are about to be taken */
    size_t allocated;   /* since the last cycle, freed or not; counted for collect_every alone */
    size_t quarantined; /* freed, and waiting for a cycle */
    size_t roots, memory_limit;
    uint64_t time, fault_cost;
    bool has_freed;     /* since the last cycle */
    bool has_observers; /* that wait for each cycle's verdict */
    struct history past;
};

/* Fixed when the cycle starts. */
struct cycle_plan {
    bool sweeps;
    bool examines;      /* for collector_examine alone: observers hear nothing of its marks */
    bool minor;         /* if the old marks and the barrier are still good */
    bool early_barrier; /* from the first stop, not only once the roots have been traced */
    bool may_be_census;
    uint64_t slice;                      /* how long each stop may be; 0 for one pause */
    uint64_t tracing_time, barrier_time; /* as expected */
    uint64_t barrier_budget;
    size_t runway; /* the growth by which it must have ended */
};

struct decision {
    bool is_due;
    struct cycle_plan plan;
    size_t goal, limit; /* for the resident heap */
    size_t step;        /* a change in the sizes that is too small to matter */
};

enum cycle_kind { CYCLE_FULL, CYCLE_MINOR, CYCLE_CENSUS };

/* What a cycle has done, up to its latest stop. */
struct progress {
    enum cycle_kind kind;
    struct heap_sizes lowest, latest; /* since it began */
    size_t paid_growth;
    size_t marked, unused; /* the second is the untouched and blank part of the first */
    size_t traced;         /* read in `tracing_time`: what one long pause would have done */
    uint64_t tracing_time, total_pause, last_pause, stopped_at, barrier_cost;
    bool needs_barrier, has_barrier;
    bool has_stalled; /* the dirty memory has stopped shrinking */
};

#define POLICY_WAIT 0
#define POLICY_FINISH UINT64_MAX

/* Between cycles. `now->past` has been through policy_follow. */
struct decision policy_decide(const struct measurements *now, const struct options *settings);

/* During one, which has seen `growth` with the request: how long to mark before that is granted, or
 * one of the two above. */
uint64_t policy_assist(const struct cycle_plan *plan, const struct progress *done, size_t growth,
                       uint64_t time);

/* Once the roots are traced: whether to keep everything, and end. */
bool policy_census_will_do(const struct progress *done);

/* Growth counts from the lowest point, so that what the program frees makes no room for a leak. */
struct heap_sizes policy_lowest(struct heap_sizes a, struct heap_sizes b);
size_t policy_growth(struct heap_sizes now, struct heap_sizes lowest);

/* These return the history: as the program frees, after a sweep, and after a skip. */
struct history policy_follow(const struct measurements *now, const struct options *settings);
struct history policy_learn(const struct measurements *now, const struct cycle_plan *plan,
                            const struct progress *done, size_t garbage,
                            const struct options *settings);
struct history policy_learn_skip(const struct measurements *now);

static inline bool policy_found_leak(const struct history *past)
{
    return past->garbage_percent >= 100 / 8;
}
