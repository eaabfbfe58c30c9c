/* What a snapshot found, in memory that it shares with the process: a list of the garbage.
 *
 * Garbage in a snapshot stays garbage. So the list is still right when it arrives, and whatever it
 * does not name survives, new blocks too. */
#pragma once

#include "collect/mark/marker.h"

/* The snapshot writes all but the last field, and `is_complete` after the others. */
struct verdict {
    _Atomic bool is_complete;
    bool was_wiped;    /* memory that it needed had been kept from children */
    bool has_pardoned; /* a later snapshot reached a block of the list */
    bool needs_pause;  /* for a weak link; the list is void */
    bool ran_in_parallel;
    struct mark_counts counts;
    uint64_t processor_time;        /* of marking alone */
    uint64_t renewal_time;          /* that it took to get memory for its marks */
    size_t words;                   /* in the list, which follows */
    _Atomic uint64_t awaited_until; /* by a thread of the program, whose processor is free */
};

/* While the world is stopped. False if out of memory. */
bool verdict_open(void);
void verdict_close(void);

/* Between those two. */
struct verdict *verdict(void);

/* In the snapshot, once it has marked: lists the garbage, and the pages to blacklist. */
void verdict_write(void);

/* The first block of the list that counts as marked or has been freed, or 0. */
uintptr_t verdict_find_doubtful(void);

/* On the helper: faults in the next few marks that verdict_apply will write. False at the end. */
bool verdict_prepare_marks(void);

enum application { APPLIED_SOME, APPLIED_ALL, APPLIED_TO_FREED_BLOCK };

/* Condemns the garbage of about `bytes` of spans, and then prepares the registry for its end. Takes
 * the page lock. */
enum application verdict_apply(size_t bytes);
