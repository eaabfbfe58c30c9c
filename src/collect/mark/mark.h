/* Marking, as the cycle and its observers see it. Only while the world is stopped, or in a
 * snapshot. */
#pragma once

#include "base/skip.h"
#include "collect/mark/marker.h"

/* The collecting thread's marker. */
extern HIDDEN struct marker lead_marker;

struct mark_status {
    size_t processors;        /* that may be used */
    bool ran_in_parallel;     /* in this cycle */
    bool alone;               /* for the rest of it: helpers could not be started */
    enum skip_reason failure; /* some memory could not be read */
};

extern HIDDEN struct mark_status mark_status;

static inline bool block_is_marked(struct block block)
{
    return *slot_mark(block.state) == mark_plan.mark;
}

/* The mark of a slot that a snapshot found to be garbage. The others' are zero, which counts as
 * marked once all are in. */
enum { CONDEMNED = 1 };

static inline bool block_is_condemned(struct block block)
{
    return *slot_mark(block.state) == CONDEMNED;
}

/* These queue what they mark; mark_drain scans it. */
void mark_block(struct block block);
void mark_words(struct range words);

/* As mark_words, for memory that may be unreadable or mostly untouched. */
void mark_words_carefully(struct range words);

/* Follows pointers until nothing is queued (true), or `deadline` has passed. */
bool mark_drain(uint64_t deadline);

/* Drains, and makes up for any entries that a stack had no room for. */
void mark_finish(void);

/* Marks the slots in every thread's bins, which will hold new blocks before the sweep comes. Only
 * once tracing is complete, since it does not scan them. */
void mark_bins(void);

/* Starts the counts and the status of a new cycle. */
void mark_restart(void);

/* Forgets whatever is queued, and gives back the stacks' memory. */
void mark_reset(void);

static inline void mark_note_failure(enum skip_reason reason)
{
    if (mark_status.failure == SKIP_NONE)
        mark_status.failure = reason;
}
