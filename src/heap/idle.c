#include "heap/idle.h"

#include "heap/backing.h"
#include "heap/heap.h"
#include "heap/holes.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/purge.h"
#include "heap/remote.h"
#include "heap/small.h"
#include "heap/span_pool.h"

/* Stopping the world for less than this, or a sixteenth of the heap, is not worth the pause. */
#define LEAST_HELD_BY_SLEEPERS (2 * MIB)

/* Needs the heap's lock, and that no thread is in one of its fast paths. */
static void empty(struct thread_heap *heap)
{
    small_empty_bins(heap);
    remote_drain(heap);
}

void idle_empty_own_bins(size_t period)
{
    struct thread_heap *heap = this_thread_heap;
    heap->last_period = period;
    if (!holes_are_likely() && heap_held() - heap_resident() < MIB)
        return;
    heap_lock(&heap->lock);
    empty(heap);
    heap_unlock(&heap->lock);
}

/* Returns about how much the bins hold of the threads that have not run since that period. */
static size_t tend_heaps(size_t period)
{
    size_t held = 0;
    for (size_t i = 0; i < thread_heap_count(); i++) {
        struct thread_heap *heap = thread_heap_at(i);
        heap_lock(&heap->lock);
        remote_drain(heap);
        heap->freed_bytes = 0;
        if (heap->orphaned)
            small_close_bins(heap);
        else if (heap != this_thread_heap && heap->last_period < period)
            held += small_bytes_pinned(heap);
        heap_unlock(&heap->lock);
    }
    return held;
}

void idle_end_period(size_t period)
{
    /* A thread that cannot be reached would be tried for ever. */
    static _Atomic size_t unreachable;
    size_t held = tend_heaps(period - 1);
    unreachable = min_size(unreachable, held);
    if (held - unreachable > LEAST_HELD_BY_SLEEPERS + heap_resident() / 16 &&
        heap_hooks.reach_sleepers) {
        heap_hooks.reach_sleepers();
        unreachable = tend_heaps(period - 1);
    }
    heap_lock(&page_lock);
    backing_end_period();
    purge_end_period();
    span_pool_purge();
    heap_unlock(&page_lock);
}

bool idle_trim(void)
{
    size_t held = heap_held();
    if (thread_heap_attached()) {
        heap_lock(&this_thread_heap->lock);
        empty(this_thread_heap);
        heap_unlock(&this_thread_heap->lock);
    }
    if (tend_heaps(SIZE_MAX) > LEAST_HELD_BY_SLEEPERS && heap_hooks.reach_sleepers)
        heap_hooks.reach_sleepers();
    for (size_t page = 1; page != 0;)
        holes_punch(&page);
    heap_lock(&page_lock);
    bool purged = purge_everything();
    span_pool_purge();
    heap_unlock(&page_lock);
    return purged || heap_held() < held;
}

/* Releasing a span takes the page lock, for which no stopped thread can compete. */
void idle_empty_bins_of(bool (*is_at_rest)(uintptr_t thread_pointer))
{
    lock_release(&page_lock);
    for (size_t i = 0; i < thread_heap_count(); i++) {
        struct thread_heap *heap = thread_heap_at(i);
        if (!heap->orphaned && small_bytes_pinned(heap) > 0 && is_at_rest(heap->thread_pointer))
            small_close_bins(heap);
    }
    lock_acquire(&page_lock);
}
