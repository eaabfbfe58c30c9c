#include "heap/heap.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "heap/backing.h"
#include "heap/bound.h"
#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/purge.h"
#include "heap/span_pool.h"
#include "heap/thread_heap.h"

struct heap_hooks heap_hooks = {.poll_interval = 64 * KIB};
struct heap_facts heap_facts;

void heap_init(void)
{
    size_classes_init();
    page_map_init();
    span_pool_init();
    thread_heaps_init();
}

void heap_set_budget(struct heap_budget budget)
{
    heap_lock(&page_lock);
    backing_limit_huge_blocks(bound_headroom(budget.reachable, options.heap_growth));
    bool is_tighter = budget.goal < purge_settings.goal || budget.limit < purge_settings.limit;
    purge_settings.goal = budget.goal;
    purge_settings.limit = budget.limit;
    if (is_tighter)
        purge_after_release();
    heap_unlock(&page_lock);
}

void heap_prepare_marks(void)
{
    heap_lock(&page_lock);
    span_pool_prepare_marks();
    heap_unlock(&page_lock);
}

void heap_clear_marks(void)
{
    EACH_SPAN (span)
        span_clear_marks(span);
}

void heap_note_waste(size_t wasted, size_t in_use)
{
    heap_lock(&page_lock);
    backing_set_sparse(wasted > (in_use + BOUND_SLACK) / 2);
    heap_unlock(&page_lock);
}

void heap_note_garbage(void)
{
    heap_lock(&page_lock);
    purge_forget_need();
    if (memory_takes_advice())
        span_pool_fit(heap_resident());
    heap_unlock(&page_lock);
}

void heap_note_no_garbage(void)
{
    heap_lock(&page_lock);
    if (memory_takes_advice())
        span_pool_drop_marks();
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
