#include "heap/purge.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "heap/free_runs.h"
#include "heap/pages.h"
#include "os/clock.h"
#include "os/syscall.h"

#define PAGES_PER_MIB (MIB / PAGE_BYTES)
#define BASE_ALLOWANCE (16 * PAGES_PER_MIB)
#define DECAY_PERIOD (2 * SECOND)
#define UNMAP_THRESHOLD (256 * MIB)

enum { EVENTS_PER_CLOCK_READ = 64 };

struct purge_settings purge_settings;

/* All in pages. */
static struct {
    size_t recently_purged;
    size_t learned;     /* purged and then needed again: the program works in phases */
    size_t lowest_idle; /* during this period: that much was never needed */
    uint64_t period_end;
    unsigned events;
} history;

struct purge_request {
    size_t target;    /* stop at this many idle pages */
    size_t alignment; /* purge only whole units of this many bytes */
    bool refused;     /* the memory is locked */
};

static bool purge_run(struct range pages, void *context)
{
    struct purge_request *request = context;
    size_t unit = request->alignment / PAGE_BYTES;
    if (range_size(pages) < unit)
        return false;
    pages = (struct range){align_up(pages.start, unit), align_down(pages.end, unit)};
    while (pages.start < pages.end && page_counts.idle > request->target && !request->refused) {
        struct range dirty = bitmap_find_run(page_map.dirty, pages);
        if (range_size(dirty) == 0)
            break;
        pages.start = align_up(dirty.end, unit);
        /* From the end, since a run is used from its start. */
        size_t length = min_size(range_size(dirty), page_counts.idle - request->target);
        dirty = (struct range){align_down(dirty.end - length, unit), pages.start};
        request->refused =
            !memory_discard((struct range){page_address(dirty.start), page_address(dirty.end)});
        size_t purged = request->refused ? 0 : bitmap_fill(page_map.dirty, dirty, false);
        page_counts.idle -= purged;
        history.recently_purged += purged;
    }
    return page_counts.idle > request->target && !request->refused;
}

static void purge_units(size_t target, size_t alignment)
{
    struct purge_request request = {.target = target, .alignment = alignment};
    purge_run((struct range){free_frontier, heap_region.size >> PAGE_SHIFT}, &request);
    free_runs_each(purge_run, &request);
}

/* Addresses count against `ulimit -v` and strict overcommit, so a long free tail is unmapped. */
static void unmap_tail(void)
{
    size_t kept = align_up((free_frontier << PAGE_SHIFT) + UNMAP_THRESHOLD / 8, ARCH_HUGE_PAGE);
    if (purge_settings.hold_extent || heap_region.size < kept + UNMAP_THRESHOLD / 2)
        return;
    struct range tail = {kept >> PAGE_SHIFT, heap_region.size >> PAGE_SHIFT};
    if (bitmap_find(page_map.dirty, tail, true) == tail.end)
        region_shrink(&heap_region, kept);
}

/* Whole huge pages go first, since purging part of one splits it. */
static void purge_down_to(size_t target)
{
    purge_units(target, ARCH_HUGE_PAGE);
    if (page_counts.idle > target + target / 2)
        purge_units(target, max_size(PAGE_BYTES, os_page_size()));
    unmap_tail();
    history.lowest_idle = min_size(history.lowest_idle, page_counts.idle);
}

static size_t reserve(void)
{
    return purge_settings.reserve / PAGE_BYTES;
}

static void decay(void)
{
    if (++history.events % EVENTS_PER_CLOCK_READ != 0)
        return;
    uint64_t now = clock_now();
    if (now < history.period_end)
        return;
    size_t unneeded = excess(history.lowest_idle, reserve());
    if (unneeded > PAGES_PER_MIB)
        purge_down_to(excess(page_counts.idle, unneeded / 2));
    history.learned /= 2;
    history.recently_purged = 0;
    history.lowest_idle = page_counts.idle;
    history.period_end = now + DECAY_PERIOD;
}

void purge_after_release(void)
{
    size_t allowance = BASE_ALLOWANCE + page_counts.used / 2 + history.learned + reserve();
    if (options.max_heap != 0)
        allowance = min_size(allowance, (options.max_heap >> PAGE_SHIFT) - page_counts.used);
    if (page_counts.idle > allowance + BASE_ALLOWANCE / 4) {
        size_t idle = page_counts.idle;
        purge_down_to(excess(allowance, BASE_ALLOWANCE / 2));
        if (page_counts.idle == idle) /* locked memory: do not try at every release */
            history.learned += BASE_ALLOWANCE;
    }
    decay();
}

void purge_after_use(size_t clean_pages)
{
    size_t refaulted = min_size(clean_pages, history.recently_purged);
    history.recently_purged -= refaulted;
    history.learned += refaulted;
    history.lowest_idle = min_size(history.lowest_idle, page_counts.idle);
    decay();
}

/* A growing buffer leaves ever longer runs behind it, each too short for its next size. */
void purge_after_growth(struct range pages)
{
    if (range_size(pages) < ARCH_HUGE_PAGE / PAGE_BYTES)
        return;
    size_t clean = range_size(pages) - bitmap_count(page_map.dirty, pages);
    if (clean > 0)
        purge_units(excess(page_counts.idle, clean), ARCH_HUGE_PAGE);
}

bool purge_everything(void)
{
    size_t idle = page_counts.idle;
    purge_down_to(0);
    history.recently_purged = history.learned = 0;
    return page_counts.idle < idle;
}
