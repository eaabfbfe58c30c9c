/* Where allocation, start-up and fork meet the tools that inspect the heap. While any tool needs to
 * see allocations, the fast path is off; so that path has no test for them. */
#pragma once

#include "heap/thread_heap.h"
#include "inspect/sample.h"

struct inspection {
    struct range loader; /* its code */
    size_t binned_below; /* the fast path is off, but smaller blocks may still come from the bins */
    size_t unseen_below; /* smaller allocations matter only if they are to be samples */
    bool records;        /* every block is zeroed, and has a record */
    bool audits;
    _Atomic bool samples, keeps; /* set while threads run, after the tables that they need */
};

extern HIDDEN struct inspection inspection;

/* While this is above 0 in the leaks mode, the thread's new blocks are kept. */
extern HIDDEN __thread size_t inspect_ignoring;

/* At start-up, before collector_configure. */
void inspect_configure(void);

/* For options that the program has changed. Needs the collector's lock. */
void inspect_reconfigure(void);

/* Whether to call inspect_allocated and inspect_resized. */
static inline bool inspect_is_watching(void)
{
    return this_thread_heap->fast_limit == 0;
}

/* Whether no tool has an interest in the next allocation, if it has that size: none but sampling is
 * at work, and no sample point lies in it. A block counts with its spare byte. */
static ALWAYS_INLINE bool inspect_would_pass(size_t size)
{
    return size < inspection.unseen_below && likely(size + 1 < sample_distance);
}

/* If true, this allocation has been accounted for, and needs no call of inspect_allocated. */
static ALWAYS_INLINE bool inspect_passes(size_t size)
{
    if (!inspect_would_pass(size))
        return false;
    sample_distance -= size + 1;
    return true;
}

/* Returns `address`. The block must come zeroed if there are records. */
void *inspect_allocated(void *address, size_t size, void *caller);

/* realloc has left the block in place. Its slot had `old_slot_size` bytes. */
void inspect_resized(struct block block, size_t old_slot_size, size_t size, void *caller);

/* Follows each calloc of the loader's, which it makes for every new library and thread. */
void inspect_loader_allocated(void *address, size_t size);

/* In a forked child, with every lock held. */
void inspect_after_fork(void);
