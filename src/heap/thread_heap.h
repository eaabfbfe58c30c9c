/* What each thread allocates small blocks from: a bin of free slots for each size class, and the
 * spans that it owns. */
#pragma once

#include "heap/span.h"
#include "os/lock.h"

struct free_slot {
    void *block;
    uint8_t *state;
};

/* A stack that grows down from an entry of NULLs. It holds slots of the thread's own spans. */
struct bin {
    struct free_slot *top;
    struct free_slot *limit;
};

/* The rest of a size class, under the heap's lock. */
struct class_spans {
    struct span *with_room;
    struct free_slot *bin_bottom; /* NULL until the bin is first used */
    size_t count;
};

/* Only its thread uses the bins, and takes no lock for that. Any thread may work on its spans under
 * its lock, so an idle or finished thread holds no memory hostage. A heap is never destroyed: it is
 * orphaned, and the next new thread adopts it.
 *
 * A heap costs a page or more for each size class in use. So where there are many threads, one that
 * allocates little is a guest: it uses a common heap, always under the lock. */
struct thread_heap {
    size_t fast_limit;         /* smaller requests may take the fast path; 0 turns it off */
    uint64_t token;            /* see struct span; replaced to send frees to the slow path */
    size_t cleared_whole_from; /* see clear.h: the request size from which all of a slot is */
    ptrdiff_t clearing_ration;
    int32_t calls_before_look; /* see tick.h; the fast path is off while it is negative */
    uint32_t calls_between_looks;
    uint64_t last_look;
    _Atomic size_t last_period; /* in which its thread looked at the clock */
    struct bin bins[SIZE_CLASS_COUNT];
    size_t unreported_bytes; /* taken into the bins since heap_hooks.poll last ran */

    _Alignas(ARCH_CACHE_LINE) struct lock lock;
    _Atomic bool orphaned; /* common heaps are too, for good */
    bool is_common;
    uintptr_t thread_pointer;
    struct class_spans classes[SIZE_CLASS_COUNT];
    struct free_slot *unused_storage;
    ptrdiff_t occupied_change; /* not yet in heap_facts.occupied */
    size_t freed_bytes;        /* lately, and not yet allocated again */
    size_t tending_turn;       /* the heap to look after next */
    struct thread_heap *next_orphan;

    _Alignas(ARCH_CACHE_LINE) struct span *_Atomic remote_spans;
    _Alignas(ARCH_CACHE_LINE) struct free_slot storage[];
};

/* Matches no span's token: those are 0, or higher. */
enum { NO_HEAP_TOKEN = 1 };

/* Until the thread has a heap of its own, and once it has ended, this is a heap that has no fast
 * path. */
extern HIDDEN __thread struct thread_heap *this_thread_heap;

/* For an allocation by a thread that is not attached: a common heap, or one that is now its own.
 * NULL if out of memory. */
struct thread_heap *thread_heap_find(void);

/* Gives the thread a heap of its own, unless it has one or has ended. */
void thread_heap_attach(void);

static inline bool thread_heap_attached(void)
{
    return this_thread_heap->token != NO_HEAP_TOKEN;
}

size_t thread_heap_count(void);
struct thread_heap *thread_heap_at(size_t index);

void thread_heaps_init(void);

/* Turns the allocation fast path on or off for all threads, present and future. Takes no lock. */
void thread_heaps_set_fast(bool fast);

/* Takes the lock of every thread heap and then the page lock, or at the deadline none. */
bool heap_lock_all(uint64_t deadline);
void heap_unlock_all(void);

/* These need every lock. */
void thread_heaps_renew_tokens(void);
void thread_heaps_orphan_others(void);
