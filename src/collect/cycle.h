/* One collection cycle, as a state machine. Everything here needs the collector's lock.
 *
 * Between cycles every mark is zero: the sweep clears them. */
#pragma once

#include "base/skip.h"
#include "collect/policy.h"

/* cycle.c has the table of transitions. */
enum cycle_phase {
    PHASE_IDLE,
    PHASE_PLANNED,    /* the next stop takes a snapshot */
    PHASE_TRACING,    /* the snapshot marks, beside the program */
    PHASE_CONDEMNING, /* its verdict becomes marks */
    PHASE_PAUSING,    /* this stop or the next does all the marking */
    PHASE_SWEEPING,
};

struct cycle {
    struct cycle_plan plan;
    enum cycle_phase phase;
    struct progress progress;
    bool parallel, has_verdict;
    size_t stops, snapshots, confirmations_left;
    size_t faults_before;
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

/* Gives up any snapshot: the next stop does all the marking. */
void cycle_hurry(void);

/* Gives up marking, if it is under way. */
void cycle_abandon(void);

/* Waits for the snapshot: see policy_assist. Returns whether the cycle has moved on. */
bool cycle_await_snapshot(uint64_t time);

enum condemning { CONDEMNING_GOES_ON, CONDEMNING_IS_DONE, CONDEMNING_MET_FREED_BLOCK };

/* Takes in the verdict on about `bytes` of the heap. */
enum condemning cycle_condemn(size_t bytes);

/* Whether a cycle that has its verdict must still stop the world to conclude. */
bool cycle_verdict_needs_stop(void);

/* Counts a stop that has just ended. */
void cycle_note_pause(uint64_t time);

/* Once marking is complete, with every lock held: lets observers act, and makes the sweep due. */
void cycle_conclude(void);

void cycle_end_sweep(void);

/* The rest runs while the world is stopped, with every lock held. */

/* False if there is none, and this stop must do the marking. `mid_computation`: see pieces.h. */
bool cycle_take_snapshot(bool mid_computation);

/* Marks everything. A later call in the cycle adds to the marks. */
void cycle_mark(void);
