/* One collection cycle: tri-colour marking over one or more stops of the world, then the hand-over
 * to the sweep. Everything here needs the collector's lock.
 *
 * A full cycle marks with a new value, so that old marks lapse without being cleared. A minor one
 * keeps the value: marked blocks count as old, and only those on written pages are scanned. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

struct cycle_plan {
    bool minor;
    bool tracked;     /* may use write tracking; a minor cycle needs it */
    bool incremental; /* may take several stops; needs tracking */
    bool alone;       /* without helper threads */
    bool examines;    /* for collector_examine alone: observers hear nothing of its marks */
    bool sweeps;      /* if not, nothing is reclaimed and the marks are dropped afterwards */
    /* If not 0: once it has marked this much, an incremental cycle ends as a census. The rest of
     * the heap is too little to be worth tracking writes for, so all of it is kept. */
    size_t census_bytes;
    /* If its first trace marks less than this, its next stop scans all of that again and ends it.
     */
    size_t one_pause_bytes;
};

enum { SETBACKS_PER_LAP = 16 };

struct cycle {
    struct cycle_plan plan; /* as it turned out */
    bool active;
    size_t stops;
    size_t setbacks; /* a measure of how often marking should have been complete, and was not */
    uint64_t total_pause, max_pause, last_pause;
    size_t marked_bytes;
    /* Until the roots were first traced to the end: what one long pause would have done. */
    uint64_t tracing_time;
    size_t traced_bytes;
    bool has_traced;
    size_t scanned_in_last_stop;
    bool parallel, sliced, census;
};

extern HIDDEN struct cycle cycle;

/* Whether the last cycle's marks can be a minor cycle's old generation. */
bool cycle_marks_are_usable(void);

/* The next stop begins this cycle. The last sweep must be finished. */
void cycle_plan(struct cycle_plan plan);

/* Gives up the cycle in progress, if any, and distrusts the marks. */
void cycle_abandon(void);

/* Before such a block is allocated during the cycle, so that a census does not take it for as much
 * old memory found live. */
void cycle_note_large_block(size_t size);

/* The rest runs while the world is stopped, with every lock held. */

/* Marks until the deadline. Returns true if marking is complete. */
bool cycle_mark(uint64_t deadline);

/* After a stop that left marking incomplete: ends the cycle if it has become a census. */
void cycle_end_if_census(void);

/* Completes marking again after more blocks have been marked. */
void cycle_finish_marking(void);

/* After the last stop's marking: lets observers act, and makes the sweep due. */
void cycle_conclude(void);
