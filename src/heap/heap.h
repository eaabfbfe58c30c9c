/* The heap as a whole, and its one way to reach the collector. */
#pragma once

#include "heap/pages.h"

struct heap_hooks {
    /* Optional. Runs on the slow path with no lock held: after about `poll_interval` bytes were
     * allocated, before the heap takes `growth` more bytes of pages, and as time passes. */
    void (*poll)(size_t allocated, size_t growth);
    size_t poll_interval;
    /* Optional. With no lock held: stops the world, and calls idle_empty_bins_of. */
    void (*reach_sleepers)(void);
    /* Every free takes the slow path once the tokens are renewed. */
    bool slow_frees;
    /* Freed slots also bypass the bins, so that `poll` hears of their reuse. */
    bool count_reuse;
};

struct heap_facts {
    /* Bytes in slots that are live or in a bin. Each thread heap may be 64 KiB behind. */
    _Atomic ptrdiff_t occupied;
    _Atomic size_t allocated; /* in all, as heap_poll has heard */
    _Atomic bool has_freed;   /* since it was reset: the first free in a span takes the slow path */
    bool has_unpadded;        /* some block has ever been SLOT_UNPADDED */
};

extern HIDDEN struct heap_hooks heap_hooks;
extern HIDDEN struct heap_facts heap_facts;

void heap_init(void);

/* What the collector knows, and the heap needs for giving memory back. */
struct heap_budget {
    size_t goal;      /* the resident size that is to be expected before the next cycle */
    size_t limit;     /* and that must not be passed */
    size_t reachable; /* and touched */
};

void heap_set_budget(struct heap_budget budget);

/* Before a cycle starts. */
void heap_prepare_marks(void);

/* For marks that no sweep has cleared. Needs every lock. */
void heap_clear_marks(void);

/* A cycle has reclaimed much: the heap's size says nothing of the program's needs. */
void heap_note_garbage(void);

/* A sweep has ended, and reclaimed little: the next cycle is far off. */
void heap_note_no_garbage(void);

/* A cycle has found `wasted` bytes of big blocks untouched, beside `in_use` bytes that are not. */
void heap_note_waste(size_t wasted, size_t in_use);

/* The memory that spans and their tables may have resident. */
static inline size_t heap_resident(void)
{
    return excess(page_counts.used << PAGE_SHIFT, page_counts.absent_bytes) +
           page_counts.table_bytes;
}

/* That, and the idle pages. */
static inline size_t heap_held(void)
{
    return heap_resident() + (page_counts.idle << PAGE_SHIFT);
}

static inline size_t heap_occupied(void)
{
    ptrdiff_t bytes = heap_facts.occupied;
    return bytes > 0 ? (size_t)bytes : 0;
}

static inline void heap_note_free(void)
{
    if (unlikely(!heap_facts.has_freed))
        heap_facts.has_freed = true;
}

static inline void heap_poll(size_t allocated, size_t growth)
{
    void (*poll)(size_t, size_t) = heap_hooks.poll;
    if (allocated != 0)
        heap_facts.allocated += allocated;
    if (poll)
        poll(allocated, growth);
}

struct heap_usage {
    size_t mapped, in_spans, idle;                               /* bytes of pages */
    size_t small_bytes, small_blocks, large_bytes, large_blocks; /* of live slots */
};

/* Walks the whole heap. */
struct heap_usage heap_measure(void);

/* Aborts unless every invariant holds. Needs every lock, and the other threads stopped. */
void heap_check(void);
