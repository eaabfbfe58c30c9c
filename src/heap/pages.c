#include "heap/pages.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "heap/backing.h"
#include "heap/blacklist.h"
#include "heap/free_runs.h"
#include "heap/purge.h"
#include "heap/span_pool.h"
#include "heap/sweep.h"
#include "heap/touched.h"

enum { BLACKLIST_DETOURS = 16, AVOIDED_ALLOWANCE = 256 };

struct lock page_lock;
struct page_counts page_counts;

/* Cutting a run leaves two ends. With their descriptors in hand first, it cannot fail halfway. */
static bool get_spares(struct span *spares[2])
{
    spares[0] = span_new(1);
    spares[1] = span_new(1);
    if (spares[0] && !spares[1])
        span_delete(spares[0]);
    return spares[0] && spares[1];
}

static void give_back(struct range pages, struct span *spare)
{
    if (range_size(pages) > 0)
        free_runs_add(pages, spare);
    else
        span_delete(spare);
}

/* Takes `wanted` out of `run`, or with a NULL `run` out of the pages past the frontier. */
static bool cut(struct span *run, struct range wanted)
{
    struct span *spares[2];
    if ((!run && !page_map_grow(wanted.end)) || !get_spares(spares))
        return false;
    struct range whole = run ? span_pages(run) : (struct range){free_frontier, wanted.end};
    if (run) {
        free_runs_remove(run);
        span_delete(run);
    } else {
        free_frontier = wanted.end;
    }
    give_back((struct range){whole.start, wanted.start}, spares[0]);
    give_back((struct range){wanted.end, whole.end}, spares[1]);
    return true;
}

static void install(struct span *span, enum span_kind kind, struct range pages)
{
    span->start = page_address(pages.start);
    span->pages = (uint32_t)range_size(pages);
    span->kind = (uint8_t)kind;
    span->has_unpadded = span->is_altered = false;
    /* Relaxed: the page lock orders it before any sweeper's read. */
    atomic_store_explicit(&span->swept_cycle, sweep_plan.cycle, memory_order_relaxed);
    page_map_assign(pages, span);
}

/* Sets a listed page aside until a sweep finds its entry expired. */
static bool avoid(struct span *run, size_t page)
{
    struct range pages = {page, page + 1};
    struct span *span = span_new(1);
    if (!span)
        return false;
    if (!cut(run, pages)) {
        span_delete(span);
        return false;
    }
    install(span, SPAN_AVOIDED, pages);
    page_counts.avoided++;
    page_counts.idle -= bitmap_count(page_map.resident, pages);
    return true;
}

static bool within_limit(size_t more_pages)
{
    return options.max_heap == 0 || page_counts.used + more_pages <= options.max_heap >> PAGE_SHIFT;
}

static void count_used(size_t more_pages)
{
    page_counts.used += more_pages;
    page_counts.peak_used = max_size(page_counts.peak_used, page_counts.used);
}

/* Returns an empty range on failure. */
static struct range take(size_t pages, size_t alignment, int detours)
{
    size_t slack = alignment > PAGE_BYTES ? alignment / PAGE_BYTES - 1 : 0;
    for (;; detours--) {
        struct span *run = free_runs_find(pages + slack);
        size_t first = page_of(align_up(run ? run->start : page_address(free_frontier), alignment));
        struct range wanted = {first, first + pages};
        bool may_avoid =
            detours > 0 && page_counts.avoided < AVOIDED_ALLOWANCE + page_counts.used / 32;
        size_t listed = may_avoid ? blacklist_find_last(wanted) : 0;
        if (listed != 0 && avoid(run, listed))
            continue;
        return cut(run, wanted) ? wanted : (struct range){0, 0};
    }
}

static bool release_avoided(void)
{
    bool any = page_counts.avoided > 0;
    for (size_t page = 0; page_counts.avoided > 0;) {
        struct span *span = pages_next_span(page);
        page = span_pages(span).end;
        if (span->kind == SPAN_AVOIDED)
            pages_release(span);
    }
    return any;
}

bool pages_acquire(struct span *span, enum span_kind kind, size_t pages, size_t alignment)
{
    if (!within_limit(pages))
        return false;
    struct range taken = take(pages, alignment, BLACKLIST_DETOURS);
    if (range_size(taken) == 0 && release_avoided())
        taken = take(pages, alignment, 0);
    if (range_size(taken) == 0)
        return false;
    install(span, kind, taken);
    count_used(pages);
    return true;
}

static struct range dirty_extent(struct range pages)
{
    struct range extent = bitmap_find_run(page_map.dirty, pages);
    for (struct range run = extent; range_size(run) > 0;) {
        extent.end = run.end;
        run = bitmap_find_run(page_map.dirty, (struct range){run.end, pages.end});
    }
    return extent;
}

/* The pages that a huge one brings in beside these are all free or avoided. */
static size_t make_resident(struct range pages)
{
    size_t avoided = 0;
    for (size_t page = pages.start; page_counts.avoided > 0 && page < pages.end; page++)
        avoided += page_map.spans[page] && page_map.spans[page]->kind == SPAN_AVOIDED;
    return bitmap_fill(page_map.resident, pages, true) - avoided;
}

struct page_history pages_put_to_use(struct span *span, struct range pages)
{
    struct range dirty = dirty_extent(pages), around = backing_prepare(span, pages);
    size_t fresh = bitmap_fill(page_map.resident, pages, true);
    bitmap_fill(page_map.dirty, pages, true);
    page_counts.idle -= range_size(pages) - fresh;
    page_counts.idle += make_resident((struct range){around.start, pages.start}) +
                        make_resident((struct range){pages.end, around.end});
    if (span_may_be_sparse(span))
        touched_set_unseen(addresses_of(pages), true);
    purge_after_use(range_size(pages), fresh);
    return (struct page_history){dirty, fresh > 0 && range_size(around) == range_size(pages)};
}

void pages_note_absent(struct span *span, size_t bytes)
{
    size_t change = bytes - (size_t)span->absent_grains * TOUCH_GRAIN;
    page_counts.absent_bytes += change;
    page_counts.untouched_bytes += span_may_be_sparse(span) ? change : 0;
    span->absent_grains = (uint32_t)(bytes / TOUCH_GRAIN);
}

/* `pages` are all of a small or large span, or its tail. */
static void end_use(struct span *span, struct range pages)
{
    if (unlikely(span->is_altered))
        region_renew(&heap_region, addresses_of(pages));
    backing_release(span, pages);
    if (span_may_be_sparse(span))
        touched_set_unseen(addresses_of(pages), false);
    pages_note_absent(
        span, excess((size_t)span->absent_grains * TOUCH_GRAIN, range_size(pages) * PAGE_BYTES));
    page_counts.used -= range_size(pages);
    page_counts.idle += range_size(pages);
}

static void free_pages(struct range pages, struct span *spare)
{
    page_map_assign(pages, NULL);
    free_runs_add(pages, spare);
}

void pages_release(struct span *span)
{
    struct range pages = span_pages(span);
    span_clear_marks(span);
    if (span->kind == SPAN_AVOIDED) {
        page_counts.avoided--;
        page_counts.idle += bitmap_count(page_map.resident, pages);
    } else {
        end_use(span, pages);
    }
    /* A descriptor of any size can describe a free run; a small one wastes less. */
    struct span *spare = span->groups > 1 ? span_new(1) : NULL;
    if (spare)
        span_delete(span);
    free_pages(pages, spare ? spare : span);
    purge_after_release();
}

static bool shorten(struct span *span, struct range tail)
{
    struct span *spare = span_new(1);
    if (!spare)
        return false;
    span->pages -= (uint32_t)range_size(tail);
    end_use(span, tail);
    free_pages(tail, spare);
    purge_after_release();
    return true;
}

static bool lengthen(struct span *span, struct range tail)
{
    struct span *run = NULL;
    if (tail.start != free_frontier) {
        run = page_map.spans[tail.start];
        if (run->kind != SPAN_FREE || run->pages < range_size(tail))
            return false;
    }
    if (!within_limit(range_size(tail)) || !cut(run, tail))
        return false;
    span->pages += (uint32_t)range_size(tail);
    page_map_assign(tail, span);
    count_used(range_size(tail));
    return true;
}

bool pages_resize(struct span *span, size_t pages)
{
    struct range now = span_pages(span);
    size_t end = now.start + pages;
    if (end == now.end)
        return true;
    return end < now.end ? shorten(span, (struct range){end, now.end})
                         : lengthen(span, (struct range){now.end, end});
}

struct span *pages_next_span(size_t page)
{
    for (page = max_size(page, 1); page < free_frontier;) {
        struct span *span = page_map_step(&page);
        if (span && span->kind != SPAN_FREE)
            return span;
    }
    return NULL;
}
