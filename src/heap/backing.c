#include "heap/backing.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "heap/pages.h"
#include "os/clock.h"
#include "os/syscall.h"

#define HUGE_PAGES (ARCH_HUGE_PAGE / PAGE_BYTES)
#define USUAL_SMALL_COST (700 * MICROSECOND)
#define DEAR_SMALL_COST (3 * MILLISECOND)
/* Under this, the page was resident after all. */
#define LEAST_SMALL_COST (100 * MICROSECOND)
/* About what a huge page saves later, in address translation. */
#define HUGE_PAGE_WORTH (1300 * MICROSECOND)
#define MOST_UNTIMED (8 * HUGE_PAGES)
#define LONGEST_WAIT (4 * SECOND)
#define LEAST_GROWTH_TO_RETRY (64 * MIB / PAGE_BYTES)

enum {
    /* After a slow fault, the next try waits this many times as long, or for this much growth. */
    WAIT_RATIO = 300,
    GROWTH_RATIO = 4,
    /* What huge pages have saved is remembered up to the price of this many. */
    MOST_CREDIT = 4,
    /* One fault may have been preempted, so it counts for no more than this many usual ones. */
    OUTLIER_RATIO = 4,
};

static struct {
    bool allowed, slow;
    _Atomic uint64_t small_cost;
    uint64_t huge_cost, credit;
    uint64_t retry_time;
    size_t retry_pages;
    size_t untimed_pages_left;
} backing = {.allowed = true, .small_cost = USUAL_SMALL_COST};

static bool uses_huge_pages(void)
{
    return options.huge_pages && backing.allowed && !backing.slow;
}

static void advise(void)
{
    region_use_huge_pages(&heap_region, uses_huge_pages());
    span_pool_use_huge_pages(!backing.slow);
}

void backing_allow_huge_pages(bool allowed)
{
    backing.allowed = allowed;
    advise();
}

static void set_slow(bool slow)
{
    backing.slow = slow;
    backing.untimed_pages_left = 0;
    advise();
}

/* The most that a huge page may cost and still be no loss. */
static uint64_t fair_price(void)
{
    return backing.small_cost + HUGE_PAGE_WORTH;
}

void backing_note_huge_cost(uint64_t cost)
{
    uint64_t funds = backing.credit + fair_price();
    backing.credit = min_size(excess(funds, cost), MOST_CREDIT * fair_price());
    if (cost <= funds)
        return;
    backing.huge_cost = cost;
    backing.retry_time = clock_now() + min_size(cost * WAIT_RATIO, LONGEST_WAIT);
    backing.retry_pages = page_counts.used * GROWTH_RATIO + LEAST_GROWTH_TO_RETRY;
    set_slow(true);
}

void backing_note_small_cost(uint64_t cost)
{
    if (cost < LEAST_SMALL_COST)
        return;
    cost = min_size(cost, OUTLIER_RATIO * backing.small_cost);
    backing.small_cost = (7 * backing.small_cost + cost) / 8;
    if (backing.slow && backing.huge_cost <= fair_price())
        set_slow(false);
}

bool backing_faults_are_dear(void)
{
    return backing.small_cost >= DEAR_SMALL_COST;
}

static uint64_t time_fault(size_t page)
{
    uint64_t start = clock_now();
    *(volatile char *)page_address(page) = 0;
    return clock_now() - start;
}

/* The first of `pages` in a huge page that is wholly clean, or 0. */
static size_t first_in_fresh_huge_page(struct range pages)
{
    size_t first = max_size(align_down(pages.start, HUGE_PAGES), HUGE_PAGES);
    for (; first < pages.end; first += HUGE_PAGES) {
        struct range huge = {first, first + HUGE_PAGES};
        if (bitmap_find(page_map.dirty, huge, true) == huge.end)
            return max_size(first, pages.start);
    }
    return 0;
}

/* The program may never touch a large block, so a page timed there is given back. That wastes a
 * fault, and is done seldom. */
static void time_huge_fault(struct range pages, bool is_large)
{
    size_t page = first_in_fresh_huge_page(pages);
    if (page == 0)
        return;
    if (is_large && backing.untimed_pages_left >= range_size(pages) + HUGE_PAGES) {
        backing.untimed_pages_left -= max_size(range_size(pages), HUGE_PAGES);
        return;
    }
    backing.untimed_pages_left = MOST_UNTIMED;
    backing_note_huge_cost(time_fault(page));
    uintptr_t huge_page = align_down(page_address(page), ARCH_HUGE_PAGE);
    if (is_large)
        memory_discard((struct range){huge_page, huge_page + ARCH_HUGE_PAGE});
}

void backing_prepare(struct range pages)
{
    if (!memory_takes_advice())
        return;
    if (backing.slow &&
        (page_counts.used >= backing.retry_pages || clock_now() >= backing.retry_time))
        set_slow(false);
    if (bitmap_find(page_map.dirty, pages, false) == pages.end)
        return;
    bool is_large = page_map.spans[pages.start]->kind == SPAN_LARGE;
    bool is_at_start = pages.end <= HUGE_PAGES; /* where pages are always small */
    if (uses_huge_pages() && !is_at_start)
        time_huge_fault(pages, is_large);
    else if ((is_at_start || backing.slow) && !is_large &&
             !bitmap_test(page_map.dirty, pages.start))
        backing_note_small_cost(time_fault(pages.start) * (ARCH_HUGE_PAGE / os_page_size()));
}

void backing_populate(struct range bytes)
{
    if (memory_takes_advice())
        memory_populate(bytes);
}
