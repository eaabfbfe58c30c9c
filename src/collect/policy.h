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
    size_t reachable;          /* and touched; by the last cycle, or less if since freed */
    struct heap_sizes settled; /* after the last sweep, or the lowest since */
    size_t unjudged;           /* of that: the growth since the last cycle took its snapshot */
    size_t garbage_percent;    /* of the growth that the last cycle judged */
    size_t garbage;            /* as expected of the growth since; no free can lessen it */
    uint64_t cost_per_mib;     /* of marking in one pause */
    uint64_t snapshot_cost;    /* to the program of the last one, beyond the pause that it saved */
    uint64_t cost_before;      /* the same, of the one before */
    size_t priced_for;         /* the marked bytes that the first of those stands for */
    size_t copied;             /* for the last one */
    size_t exposed, refaulted; /* the small pages that it left write-protected, and those written */
    size_t faulted;            /* as measured when it ended */
    uint64_t ran_beside;       /* the program's own time during the last cycle's snapshot */
    uint64_t unspent;          /* of the allowances since the last long pause */
    uint64_t credit;           /* what snapshots have left of their share of all the time so far */
    size_t idle_cycles, skips; /* in a row, like the next */
    size_t snapshots;
    uint64_t ended_at;
};

struct measurements {
    struct heap_sizes heap;
    size_t request;     /* the pages that are about to be taken */
    size_t allocated;   /* since the last cycle, freed or not; counted for collect_every alone */
    size_t quarantined; /* freed, and waiting for a cycle */
    size_t roots, marks, memory_limit;
    size_t in_small_pages; /* of what the heap holds, and the roots */
    size_t faulted;        /* the process's page faults so far, as bytes */
    uint64_t time, fault_cost;
    uint64_t mending_time; /* that the helper has spent on split huge pages, since the last look */
    bool has_freed;        /* since the last cycle */
    bool can_snapshot;
    struct history past;
};

/* Fixed when the cycle starts. */
struct cycle_plan {
    bool sweeps;
    bool examines;     /* for collector_examine alone: observers hear nothing of its marks */
    bool is_requested; /* by the program, or for a failed allocation */
    bool is_too_long;  /* as one pause */
    bool lacks_room;   /* for a snapshot */
    uint64_t pause;    /* as expected of one */
    size_t runway; /* the growth and copies by which a snapshot must have ended; 0 for a pause */
    size_t most_copied;
    size_t lead;        /* how far before the goal a snapshot starts */
    uint64_t duration;  /* as expected of a snapshot */
    uint64_t allowance; /* what it may cost beyond the pause */
};

struct decision {
    bool is_due;
    struct cycle_plan plan;
    size_t goal, limit; /* for the resident heap */
    size_t step;        /* a change in the sizes that is too small to matter */
};

/* What a cycle has done so far. */
struct progress {
    struct heap_sizes lowest, judged; /* since it began, and when it took the roots */
    size_t marked, unused;            /* the second is the untouched and blank part of the first */
    size_t traced;                    /* read in `tracing_time`, or in one pause that long */
    uint64_t tracing_time, total_pause;
    uint64_t paused_until;    /* the last time */
    size_t growth, waited_at; /* the second is the first at that time */
    uint64_t renewal_time;    /* that a snapshot took to get memory for its marks */
    uint64_t forked_at;       /* the first snapshot; 0 if there was none */
    size_t rounds, copied;    /* the snapshots that it needs, and the bytes copied for the latest */
    size_t faults;            /* since the first */
};

#define POLICY_FINISH UINT64_MAX

/* Between cycles. `now->past` has been through policy_follow. */
struct decision policy_decide(const struct measurements *now, const struct options *settings);

/* While a snapshot marks, and has seen `growth`: how long to wait for it before the request is
 * granted, or POLICY_FINISH. */
uint64_t policy_assist(const struct cycle_plan *plan, const struct progress *done, size_t growth,
                       size_t request, uint64_t time);

/* A snapshot that is awaited for this long is starved or stopped. */
uint64_t policy_patience(const struct cycle_plan *plan);

/* Growth counts from the lowest point, so that what the program frees makes no room for a leak. */
struct heap_sizes policy_lowest(struct heap_sizes a, struct heap_sizes b);
size_t policy_growth(struct heap_sizes now, struct heap_sizes lowest);

/* These return the history: as the program frees, after a sweep, and after a skip. */
struct history policy_follow(const struct measurements *now, const struct options *settings);
struct history policy_learn(const struct measurements *now, const struct cycle_plan *plan,
                            const struct progress *done, size_t garbage);
struct history policy_learn_skip(const struct measurements *now);

static inline bool policy_found_leak(const struct history *past)
{
    return past->garbage_percent >= 100 / 8;
}
