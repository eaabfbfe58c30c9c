/* One check of the heap, and what it found. One user at a time. */
#pragma once

#include "base/skip.h"
#include "heap/block.h"
#include "inspect/tally.h"

#include <ucontext.h>

struct check {
    bool wants_lost, wants_reachable, wants_peak;
    bool wants_history;            /* what was hidden or reclaimed, and estimates from samples */
    const ucontext_t *interrupted; /* if it runs in a signal handler */
};

/* The calling thread holds none of the collector's or the heap's locks. On failure, the findings
 * are the history alone. */
enum skip_reason findings_gather(struct check check);

/* For when the collector cannot be entered. */
void findings_gather_history(void);

/* By kind, and then largest first. */
size_t findings_count(void);
const struct group *findings_at(size_t index);

/* Gives the memory back. */
void findings_clear(void);

/* The group of that one block. Only during a check. */
struct group findings_describe(struct block block, enum wire_kind kind);
