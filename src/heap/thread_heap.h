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
 * orphaned, and the next new thread adopts it. */
struct thread_heap {
    size_t fast_limit; /* smaller requests may take the fast path; 0 turns it off */
    uint64_t token;    /* see struct span; replaced to send frees to the slow path */
    struct bin bins[SIZE_CLASS_COUNT];
    size_t unreported_bytes; /* taken into the bins since heap_hooks.poll last ran */

    _Alignas(ARCH_CACHE_LINE) struct lock lock;
    _Atomic bool orphaned;
    struct class_spans classes[SIZE_CLASS_COUNT];
    struct free_slot *unused_storage;
    ptrdiff_t occupied_change; /* not yet in heap_facts.occupied */
    size_t tending_turn;       /* the heap to look after next */
    struct thread_heap *next_orphan;

    _Alignas(ARCH_CACHE_LINE) struct span *_Atomic remote_spans;
    _Alignas(ARCH_CACHE_LINE) struct free_slot storage[];
};

/* Matches no span's token: those are 0, or higher. */
enum { NO_HEAP_TOKEN = 1 };

/* Until the thread allocates, and once it has ended, this is a heap that has no fast path. */
extern HIDDEN __thread struct thread_heap *this_thread_heap;

/* Gives the calling thread, which has none, a heap; NULL if out of memory. Pair it with
 * thread_heap_leave: a thread past its TLS destructors only borrows one. */
struct thread_heap *thread_heap_enter(void);
void thread_heap_leave(struct thread_heap *heap);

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
