/* One collection cycle, as a state machine. Everything here needs the collector's lock.
 *
 * A full cycle marks with a new value, so that old marks lapse without being cleared. A minor one
 * keeps the value: marked blocks count as old, and only those on dirty pages are scanned. */
#pragma once

#include "base/skip.h"
#include "collect/policy.h"

/* cycle.c has the table of transitions. */
enum cycle_phase {
    PHASE_IDLE,
    PHASE_PLANNED,   /* the first stop is yet to come */
    PHASE_TRACING,   /* in slices, from the roots; writes to the heap go unnoticed */
    PHASE_REMARKING, /* in slices, also from the marked blocks on dirty pages */
    PHASE_FINISHING, /* the same, to the end of this stop or the next */
    PHASE_SWEEPING,
};

struct cycle {
    struct cycle_plan plan;
    enum cycle_phase phase;
    struct progress progress;
    bool sliced, parallel;
    size_t stops, faults;
    uint64_t max_pause;
    size_t wasted_bytes; /* see struct mark_counts */
};

extern HIDDEN struct cycle cycle;

static inline bool cycle_is_marking(void)
{
    return cycle.phase != PHASE_IDLE && cycle.phase != PHASE_SWEEPING;
}

/* The next stop begins this cycle. The last has ended. */
void cycle_start(struct cycle_plan plan);

/* Makes the next stop the last. */
void cycle_hurry(void);

/* Gives up marking, if it is under way, and distrusts the marks. */
void cycle_abandon(void);

/* Counts a stop that has just ended. */
void cycle_note_pause(uint64_t start, uint64_t end);

void cycle_end_sweep(void);

/* The rest runs while the world is stopped, with every lock held. */

/* Marks until the deadline. Returns true if marking is complete. A census ends here too, with
 * false. */
bool cycle_mark(uint64_t deadline);

/* Completes marking again after more blocks have been marked. */
void cycle_finish_marking(void);

/* After the last stop's marking: lets observers act, and makes the sweep due. */
void cycle_conclude(void);
