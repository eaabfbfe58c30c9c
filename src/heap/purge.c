#include "heap/purge.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "heap/bound.h"
#include "heap/collapse.h"
#include "heap/free_runs.h"
#include "heap/heap.h"
#include "heap/pages.h"
#include "heap/prefault.h"
#include "os/syscall.h"

/* Purging starts this far over its target, so that it is not done page by page. */
#define LEAST_PURGE (ARCH_HUGE_PAGE / PAGE_BYTES)
#define UNMAP_THRESHOLD (256 * MIB)

struct purge_settings purge_settings = {.goal = SIZE_MAX, .limit = SIZE_MAX};

static struct {
    /* The size that the heap grew back to after a purge: the program works in phases. */
    size_t needed;
    bool has_purged;
    bool is_refused; /* the memory is locked; tried again in the next period */
} phases;

static struct {
    size_t first_idle, lowest_idle; /* in pages */
    bool has_purged;
} period;

struct purge_request {
    size_t target;    /* stop at this many idle pages */
    size_t alignment; /* purge only whole units of this many bytes */
};

static bool wants_more(const struct purge_request *request)
{
    return page_counts.idle > request->target && !phases.is_refused;
}

static bool purge_run(struct range pages, void *context)
{
    const struct purge_request *request = context;
    size_t unit = request->alignment / PAGE_BYTES;
    if (range_size(pages) < unit || !wants_more(request))
        return false;
    pages = (struct range){align_up(pages.start, unit), align_down(pages.end, unit)};
    while (pages.start < pages.end && wants_more(request)) {
        struct range idle = bitmap_find_run(page_map.resident, pages);
        if (range_size(idle) == 0)
            break;
        pages.start = align_up(idle.end, unit);
        /* From the end, since a run is used from its start. */
        size_t length = min_size(range_size(idle), page_counts.idle - request->target);
        idle = (struct range){align_down(idle.end - length, unit), pages.start};
        phases.is_refused = !memory_discard(addresses_of(idle));
        if (phases.is_refused)
            break;
        page_counts.idle -= bitmap_fill(page_map.resident, idle, false);
        bitmap_fill(page_map.dirty, idle, false);
    }
    return wants_more(request);
}

static struct range pages_past_frontier(void)
{
    return (struct range){free_frontier, max_size(free_frontier, heap_region.size >> PAGE_SHIFT)};
}

static void purge_units(size_t target, size_t alignment)
{
    struct purge_request request = {target, alignment};
    purge_run(pages_past_frontier(), &request);
    free_runs_each(purge_run, &request);
    period.lowest_idle = min_size(period.lowest_idle, page_counts.idle);
}

/* Addresses count against `ulimit -v` and strict overcommit, so a long free tail is unmapped. */
static void unmap_tail(void)
{
    size_t kept = align_up((free_frontier << PAGE_SHIFT) + UNMAP_THRESHOLD / 8, ARCH_HUGE_PAGE);
    if (heap_region.size < kept + UNMAP_THRESHOLD / 2)
        return;
    struct range tail = {kept >> PAGE_SHIFT, heap_region.size >> PAGE_SHIFT};
    if (bitmap_find(page_map.resident, tail, true) == tail.end)
        region_shrink(&heap_region, kept);
}

/* Whole huge pages go first, since purging part of one splits it. */
static void purge_down_to(size_t target, size_t target_for_parts)
{
    prefault_cancel();
    purge_units(target, ARCH_HUGE_PAGE);
    purge_units(target_for_parts, max_size(PAGE_BYTES, os_page_size()));
    unmap_tail();
}

static size_t idle_pages_under(size_t level)
{
    return excess(min_size(max_size(level, phases.needed), purge_settings.limit), heap_resident()) /
           PAGE_BYTES;
}

/* Small pages are dear to get back. So they go to meet the collector's goal only when the heap is
 * growing past it, and otherwise wait for their time. */
static void keep_bound(bool is_growing)
{
    size_t resident = heap_resident();
    size_t bound = resident + bound_headroom(resident, options.heap_growth);
    size_t allowed = idle_pages_under(min_size(purge_settings.goal, bound));
    if (page_counts.idle <= allowed + LEAST_PURGE || phases.is_refused)
        return;
    size_t idle = page_counts.idle;
    purge_down_to(allowed, is_growing ? allowed : idle_pages_under(bound));
    if (page_counts.idle < idle)
        phases.has_purged = period.has_purged = true;
}

void purge_after_release(void)
{
    if (page_counts.idle > LEAST_PURGE)
        keep_bound(false);
}

void purge_after_use(size_t pages, size_t fresh_pages)
{
    period.lowest_idle = min_size(period.lowest_idle, page_counts.idle);
    if (fresh_pages == 0)
        return;
    if (phases.has_purged)
        phases.needed = max_size(phases.needed, heap_held());
    /* A growing buffer leaves ever longer runs behind it, each too short for its next size. */
    if (pages >= LEAST_PURGE && heap_held() > phases.needed)
        purge_units(excess(page_counts.idle, fresh_pages), ARCH_HUGE_PAGE);
    keep_bound(true);
}

void purge_forget_need(void)
{
    phases.needed = 0;
    phases.has_purged = period.has_purged = false;
}

/* Pages that are being used up are spared for as long again. */
void purge_end_period(void)
{
    size_t used_up = excess(period.first_idle, period.lowest_idle);
    size_t unneeded = excess(period.lowest_idle, used_up);
    phases.is_refused = false;
    if (unneeded > LEAST_PURGE / 2)
        purge_down_to(page_counts.idle - unneeded, page_counts.idle - unneeded);
    phases.needed = min_size(phases.needed, heap_held());
    phases.has_purged = period.has_purged;
    period.first_idle = period.lowest_idle = page_counts.idle;
    period.has_purged = false;
}

/* khugepaged may have filled in pages that count as absent. */
static bool discard_run(struct range pages, void *unused)
{
    (void)unused;
    memory_discard_within(addresses_of(pages));
    return true;
}

bool purge_everything(void)
{
    size_t idle = page_counts.idle;
    phases.is_refused = false;
    collapse_cancel();
    purge_down_to(0, 0);
    purge_forget_need();
    free_runs_each(discard_run, NULL);
    return page_counts.idle < idle;
}
