/* Mostly runs on the helper. It reads the tables without their lock: at worst it fills in one
 * huge page that was just given back, as khugepaged may. */
#include "heap/collapse.h"

#include "base/bitmap.h"
#include "heap/backing.h"
#include "heap/free_runs.h"
#include "heap/heap.h"
#include "heap/span_pool.h"
#include "os/clock.h"
#include "os/helper.h"

#define HUGE_PAGES (ARCH_HUGE_PAGE / PAGE_BYTES)
/* A call that takes less has found nothing split. One that takes more was held up, or has faulted
 * in memory that the program would have. */
#define LEAST_REPAIR (100 * MICROSECOND)
#define MOST_REPAIR (500 * MICROSECOND)

struct extent {
    struct range pages; /* of the heap */
    struct range descriptors;
};

static struct extent planned, left;
static _Atomic uint64_t time_spent;
static _Atomic bool is_cancelled;

static void collapse(struct range bytes)
{
    uint64_t start = clock_now();
    memory_collapse(bytes);
    uint64_t time = clock_now() - start;
    if (time >= LEAST_REPAIR)
        time_spent += min_size(time, MOST_REPAIR);
}

uint64_t collapse_take_time(void)
{
    return atomic_exchange(&time_spent, 0);
}

void collapse_prepare(void)
{
    is_cancelled = false;
    backing_wake();
    planned = (struct extent){0};
    if (backing_in_small_pages() < heap_held())
        planned = (struct extent){{HUGE_PAGES, align_up(free_frontier, HUGE_PAGES)},
                                  span_pool_huge_descriptors()};
}

void collapse_cancel(void)
{
    is_cancelled = true;
}

/* The kernel would fill in whatever is missing. */
static bool is_whole(struct range pages)
{
    for (size_t page = pages.start; page < pages.end; page++) {
        const struct span *span = page_map.spans[page];
        if (span && span->kind == SPAN_SMALL && span->absent_grains > 0)
            return false;
    }
    return bitmap_find(page_map.resident, pages, false) == pages.end;
}

static void collapse_pages(void)
{
    struct range pages = {left.pages.start, left.pages.start + HUGE_PAGES};
    left.pages.start = pages.end;
    /* What was small stays so: fresh huge pages were dear then, and faults wait for each. */
    if (bitmap_test(page_map.huge, pages.start) && is_whole(pages))
        collapse(addresses_of(pages));
}

static uint64_t step(void)
{
    if (helper_is_dismissed() || is_cancelled)
        left = (struct extent){0};
    if (range_size(left.descriptors) > 0) {
        left.descriptors.end -= ARCH_HUGE_PAGE;
        collapse((struct range){left.descriptors.end, left.descriptors.end + ARCH_HUGE_PAGE});
    } else if (left.pages.start < left.pages.end) {
        collapse_pages();
    } else {
        return HELPER_DONE;
    }
    return HELPER_AGAIN;
}

void collapse_start(void)
{
    left = planned;
    helper_post(HELPER_COLLAPSE, step);
}
