#include "heap/heap.h"

#include "base/bitmap.h"
#include "heap/backing.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/purge.h"
#include "heap/remote.h"
#include "heap/small.h"

struct heap_hooks heap_hooks = {.poll_interval = 64 * KIB};
struct heap_facts heap_facts;

void heap_init(void)
{
    size_classes_init();
    page_map_init();
    span_pool_init();
    thread_heaps_init();
}

void heap_allow_huge_pages(bool allowed)
{
    heap_lock(&page_lock);
    backing_allow_huge_pages(allowed);
    heap_unlock(&page_lock);
}

void heap_set_reserve(size_t bytes)
{
    heap_lock(&page_lock);
    purge_settings.reserve = bytes;
    purge_after_release();
    heap_unlock(&page_lock);
}

struct heap_usage heap_measure(void)
{
    heap_lock_all(NO_DEADLINE);
    struct heap_usage usage = {
        .mapped = heap_region.size,
        .in_spans = page_counts.used << PAGE_SHIFT,
        .idle = page_counts.idle << PAGE_SHIFT,
    };
    EACH_SPAN (span) {
        if (span->kind == SPAN_LARGE) {
            usage.large_blocks++;
            usage.large_bytes += span->slot_size;
        }
        for (size_t group = 0; span->kind == SPAN_SMALL && group < span->groups; group++) {
            size_t live = count_bits(group_live(span_group(span, group), 0));
            usage.small_blocks += live;
            usage.small_bytes += live * span->slot_size;
        }
    }
    heap_unlock_all();
    return usage;
}

bool heap_trim(void)
{
    for (size_t i = 0; i < thread_heap_count(); i++) {
        struct thread_heap *heap = thread_heap_at(i);
        lock_acquire(&heap->lock);
        if (heap == this_thread_heap || heap->orphaned)
            small_empty_bins(heap);
        remote_drain(heap);
        lock_release(&heap->lock);
    }
    lock_acquire(&page_lock);
    bool purged = purge_everything();
    lock_release(&page_lock);
    return purged;
}
