#include "heap/backing.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "heap/pages.h"
#include "os/clock.h"
#include "os/syscall.h"

#define HUGE_PAGES (ARCH_HUGE_PAGE / PAGE_BYTES)
#define USUAL_SMALL_COST (700 * MICROSECOND)
/* About what a huge page saves later, in address translation. */
#define HUGE_PAGE_WORTH (1300 * MICROSECOND)
#define MOST_UNTIMED (8 * HUGE_PAGES)
#define LONGEST_WAIT (4 * SECOND)
#define LEAST_GROWTH_TO_RETRY (64 * MIB / PAGE_BYTES)

/* After a slow fault, the next try waits this many times as long, or for this much growth. */
enum { WAIT_RATIO = 300, GROWTH_RATIO = 4 };

static struct {
    bool allowed, slow;
    uint64_t huge_cost, small_cost;
    uint64_t retry_time;
    size_t retry_pages;
    size_t untimed_pages_left;
} backing = {.allowed = true, .small_cost = USUAL_SMALL_COST};

/* Since the small cost was last noted. */
static struct {
    _Atomic size_t bytes;
    _Atomic uint64_t time;
} populated;

static bool uses_huge_pages(void)
{
    return options.huge_pages && backing.allowed && !backing.slow;
}

static void advise(void)
{
    region_use_huge_pages(&heap_region, uses_huge_pages());
    span_pool_use_huge_pages(uses_huge_pages());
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
    populated.bytes = populated.time = 0;
    advise();
}

static bool huge_pages_cost_more(void)
{
    return backing.huge_cost > backing.small_cost + HUGE_PAGE_WORTH;
}

void backing_note_huge_cost(uint64_t cost)
{
    backing.huge_cost = cost;
    if (!huge_pages_cost_more())
        return;
    backing.retry_time = clock_now() + min_size(cost * WAIT_RATIO, LONGEST_WAIT);
    backing.retry_pages = page_counts.used * GROWTH_RATIO + LEAST_GROWTH_TO_RETRY;
    set_slow(true);
}

void backing_note_small_cost(uint64_t cost)
{
    backing.small_cost = (3 * backing.small_cost + cost) / 4;
    if (!huge_pages_cost_more())
        set_slow(false);
}

static void reconsider(void)
{
    size_t bytes = populated.bytes;
    if (bytes >= ARCH_HUGE_PAGE) {
        populated.bytes = 0;
        backing_note_small_cost(atomic_exchange(&populated.time, 0) * ARCH_HUGE_PAGE / bytes);
    }
    if (page_counts.used >= backing.retry_pages || clock_now() >= backing.retry_time)
        set_slow(false);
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
void backing_prepare(struct range pages)
{
    if (!memory_takes_advice())
        return;
    if (backing.slow)
        reconsider();
    size_t page = uses_huge_pages() ? first_in_fresh_huge_page(pages) : 0;
    if (page == 0)
        return;
    bool is_large = page_map.spans[page]->kind == SPAN_LARGE;
    if (is_large && backing.untimed_pages_left >= range_size(pages) + HUGE_PAGES) {
        backing.untimed_pages_left -= max_size(range_size(pages), HUGE_PAGES);
        return;
    }
    backing.untimed_pages_left = MOST_UNTIMED;
    uint64_t start = clock_now();
    *(volatile char *)page_address(page) = 0;
    backing_note_huge_cost(clock_now() - start);
    uintptr_t huge_page = align_down(page_address(page), ARCH_HUGE_PAGE);
    if (is_large)
        memory_discard((struct range){huge_page, huge_page + ARCH_HUGE_PAGE});
}

void backing_populate(struct range bytes)
{
    if (!memory_takes_advice())
        return;
    uint64_t start = clock_now();
    if (!memory_populate(bytes))
        return;
    populated.time += clock_now() - start;
    populated.bytes += range_size(bytes);
}
