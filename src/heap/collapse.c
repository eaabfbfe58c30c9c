/* Mostly runs on the helper. It reads the tables without their lock: at worst it fills in pages
 * that were just given back, as khugepaged may. */
#include "heap/collapse.h"

#include "base/bitmap.h"
#include "heap/backing.h"
#include "heap/free_runs.h"
#include "heap/span_pool.h"
#include "os/clock.h"
#include "os/helper.h"

#define HUGE_PAGES (ARCH_HUGE_PAGE / PAGE_BYTES)
#define PAGES_AT_ONCE (4 * HUGE_PAGES)
/* A call that takes less has found nothing split. */
#define LEAST_REPAIR (100 * MICROSECOND)

struct extent {
    struct range pages; /* of the heap */
    struct range descriptors;
};

static struct extent planned, left;
static _Atomic uint64_t time_spent;

static void collapse(struct range bytes)
{
    uint64_t start = clock_now();
    memory_collapse(bytes);
    uint64_t time = clock_now() - start;
    if (time >= LEAST_REPAIR)
        time_spent += time;
}

uint64_t collapse_take_time(void)
{
    return atomic_exchange(&time_spent, 0);
}

void collapse_prepare(void)
{
    planned = (struct extent){0};
    backing_wake();
    if (backing_has_huge_pages())
        planned = (struct extent){{HUGE_PAGES, align_up(free_frontier, HUGE_PAGES)},
                                  span_pool_huge_descriptors()};
}

static void collapse_pages(void)
{
    struct range run = bitmap_find_run(page_map.resident, left.pages);
    size_t start = align_up(run.start, HUGE_PAGES);
    size_t end = min_size(align_down(run.end, HUGE_PAGES), start + PAGES_AT_ONCE);
    if (start < end)
        collapse(addresses_of((struct range){start, end}));
    left.pages.start = range_size(run) == 0 ? left.pages.end : start < end ? end : run.end;
}

static uint64_t step(void)
{
    if (helper_is_dismissed())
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
