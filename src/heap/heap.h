/* The heap as a whole, and its one way to reach the collector. */
#pragma once

#include "heap/span.h"

struct heap_hooks {
    /* Optional. Runs on the slow path with no lock held: after about `poll_interval` bytes were
     * allocated, and before the heap takes `growth` more bytes of pages. */
    void (*poll)(size_t allocated, size_t growth);
    size_t poll_interval;
    /* Every free takes the slow path once the tokens are renewed. */
    bool slow_frees;
    /* Freed slots also bypass the bins, so that `poll` hears of their reuse. */
    bool count_reuse;
};

struct heap_facts {
    /* Bytes in slots that are live or in a bin. Each thread heap may be 64 KiB behind. */
    _Atomic ptrdiff_t occupied;
    bool has_unpadded; /* some block has ever been SLOT_UNPADDED */
    /* How often a free left the fast path, as the first in each span does after a collection: a
     * sign of whether the program frees at all. Racing threads may lose a count. */
    size_t freeing_activity;
};

extern HIDDEN struct heap_hooks heap_hooks;
extern HIDDEN struct heap_facts heap_facts;

void heap_init(void);

/* For the heap and its descriptors, from their next page fault on. True at first. */
void heap_allow_huge_pages(bool allowed);

/* Keeps this many more idle bytes from the kernel, and returns any that are now too many. */
void heap_set_reserve(size_t bytes);

static inline size_t heap_occupied(void)
{
    ptrdiff_t bytes = heap_facts.occupied;
    return bytes > 0 ? (size_t)bytes : 0;
}

static inline void heap_poll(size_t allocated, size_t growth)
{
    void (*poll)(size_t, size_t) = heap_hooks.poll;
    if (poll)
        poll(allocated, growth);
}

struct heap_usage {
    size_t mapped, in_spans, idle;                               /* bytes of pages */
    size_t small_bytes, small_blocks, large_bytes, large_blocks; /* of live slots */
};

/* Walks the whole heap. */
struct heap_usage heap_measure(void);

/* Gives back to the kernel whatever can be given. Returns whether there was any. */
bool heap_trim(void);

/* Aborts unless every invariant holds. Needs every lock, and the other threads stopped. */
void heap_check(void);
