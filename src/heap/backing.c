#include "heap/backing.h"

#include "base/bitmap.h"
#include "heap/bound.h"
#include "heap/free_runs.h"
#include "heap/heap.h"
#include "heap/pages.h"
#include "os/clock.h"
#include "os/syscall.h"

#define HUGE_PAGES (ARCH_HUGE_PAGE / PAGE_BYTES)
/* About what a huge page saves later, in address translation. */
#define HUGE_PAGE_WORTH (1300 * MICROSECOND)
/* Huge pages are given up when they have lost this much time. Growing by the heap's own size, or
 * by MOST_PASSED_OVER of them, makes up for it. They are tried again at half, which leaves time for
 * the helper to start. */
#define MOST_LOST (8 * MILLISECOND)
#define SMALL_FAULTS_AVERAGED (2 * ARCH_HUGE_PAGE)
/* Several times what it takes to start a thread. */
#define WORTH_A_HELPER (400 * MICROSECOND)

enum { MOST_PASSED_OVER = 64 };

static struct {
    size_t largest_huge_block;
    _Atomic bool is_sparse;
    bool is_resting; /* it has not grown since the last period began */
    bool has_grown;  /* in this period */
    bool has_given_up;
    uint64_t lost_time, mean_fault, last_fault;
    _Atomic uint64_t small_faults;    /* the mean for a huge page's worth; a race loses a sample */
    size_t small_growth, huge_growth; /* in huge pages' worth */
    struct span *giants;
} backing = {.largest_huge_block = BOUND_SLACK};

static bool uses_huge_pages(void)
{
    return memory_has_huge_pages() && !backing.is_sparse && !backing.is_resting &&
           !backing.has_given_up;
}

/* Where spans have many holes, only the heap's end keeps asking for huge pages. */
static void shield_holes(void)
{
    if (page_counts.absent_bytes - page_counts.untouched_bytes > BOUND_SLACK / 2)
        region_advise(&heap_region,
                      addresses_of((struct range){0, align_down(free_frontier, HUGE_PAGES)}),
                      false);
}

static void advise_heap(void)
{
    if (!region_use_huge_pages(&heap_region, uses_huge_pages()) || !uses_huge_pages())
        return;
    shield_holes();
    for (struct span *giant = backing.giants; giant;) {
        region_advise(&heap_region, span_range(giant), false);
        giant = giant->next == backing.giants ? NULL : giant->next;
    }
}

void backing_limit_huge_blocks(size_t largest)
{
    backing.largest_huge_block = largest;
}

void backing_set_sparse(bool is_sparse)
{
    backing.is_sparse = is_sparse;
    advise_heap();
}

void backing_end_period(void)
{
    backing.is_resting = !backing.has_grown;
    backing.has_grown = false;
    if (backing.is_resting)
        prefault_cancel();
    advise_heap();
    if (uses_huge_pages())
        shield_holes();
}

size_t backing_in_small_pages(void)
{
    size_t small = backing.small_growth, all = small + backing.huge_growth;
    if (!memory_has_huge_pages() || backing.is_sparse)
        return heap_held();
    return heap_held() / max_size(all, 1) * small;
}

/* Growth that exceeds the heap was given back since, so older growth counts for less. */
static void note_growth(struct range pages)
{
    if (backing.small_growth + backing.huge_growth > 2 * heap_held() / ARCH_HUGE_PAGE) {
        backing.small_growth /= 2;
        backing.huge_growth /= 2;
    }
    /* A kernel that has none to give serves the fault with a small page, and quickly. */
    bool is_huge = uses_huge_pages() &&
                   (backing.mean_fault == 0 || backing.mean_fault > 3 * memory_fault_cost());
    *(is_huge ? &backing.huge_growth : &backing.small_growth) +=
        align_up(range_size(pages), HUGE_PAGES) / HUGE_PAGES;
    bitmap_fill(page_map.huge,
                (struct range){align_up(pages.start, HUGE_PAGES), align_up(pages.end, HUGE_PAGES)},
                is_huge);
}

void backing_wake(void)
{
    backing.is_resting = false;
    backing.has_grown = true;
    advise_heap();
}

/* A few faults tell too little: where a hypervisor must find the memory, they get what it has. */
static uint64_t fair_huge_fault(void)
{
    uint64_t measured = backing.small_faults;
    return HUGE_PAGE_WORTH +
           (measured != 0 ? measured : ARCH_HUGE_PAGE / os_page_size() * memory_fault_cost());
}

void backing_note_small_faults(size_t bytes, uint64_t cost)
{
    uint64_t mean = backing.small_faults;
    size_t weight = min_size(bytes, SMALL_FAULTS_AVERAGED);
    backing.small_faults = mean - mean * weight / SMALL_FAULTS_AVERAGED +
                           cost * ARCH_HUGE_PAGE / max_size(bytes, SMALL_FAULTS_AVERAGED);
}

void backing_note_huge_fault(struct huge_fault fault)
{
    uint64_t fair = fault.cost > HUGE_PAGE_WORTH ? fair_huge_fault() : HUGE_PAGE_WORTH;
    backing.mean_fault = (3 * backing.mean_fault + fault.cost) / 4;
    backing.last_fault = fault.cost;
    /* One fault may only have been preempted. */
    backing.lost_time =
        excess(backing.lost_time + min_size(fault.delay, fair + MOST_LOST / 2), fair);
    backing.has_given_up = backing.lost_time >= MOST_LOST;
    advise_heap();
}

static void pass_over_huge_page(void)
{
    uint64_t forgiven = MOST_LOST / min_size(heap_held() / ARCH_HUGE_PAGE + 1, MOST_PASSED_OVER);
    backing.lost_time =
        backing.last_fault <= fair_huge_fault() ? 0 : excess(backing.lost_time, forgiven);
    backing.has_given_up = backing.lost_time > MOST_LOST / 2;
}

static void time_huge_fault(size_t page, struct huge_fault ahead)
{
    uint64_t own = prefault_page(page);
    backing_note_huge_fault((struct huge_fault){max_size(ahead.cost, own), ahead.delay + own});
}

/* Whether a fault on `page` could be served with a huge one. The first is never huge. */
static bool is_in_absent_huge_page(size_t page)
{
    struct range huge = {align_down(page, HUGE_PAGES), align_down(page, HUGE_PAGES) + HUGE_PAGES};
    return huge.start > 0 && bitmap_find(page_map.resident, huge, true) == huge.end;
}

static bool becomes_giant(struct span *span, struct range pages)
{
    if (!span->is_giant && range_size(span_range(span)) <= backing.largest_huge_block)
        return false;
    if (!span->is_giant)
        span_list_append(&backing.giants, span);
    span->is_giant = true;
    region_advise(&heap_region, addresses_of(pages), false);
    return true;
}

struct range backing_prepare(struct span *span, struct range pages)
{
    size_t first = pages.start, last = pages.end - 1;
    struct huge_fault ahead = prefault_yield(pages.end);
    if (!memory_takes_advice() || becomes_giant(span, pages))
        return pages;
    bool grows_first = is_in_absent_huge_page(first), grows_last = is_in_absent_huge_page(last);
    if (!grows_first && !grows_last)
        return pages;
    if (backing.has_given_up)
        pass_over_huge_page();
    backing_wake();
    note_growth((struct range){grows_first ? align_down(first, HUGE_PAGES) : first, pages.end});
    if (!uses_huge_pages())
        return pages;
    if (span->kind == SPAN_SMALL) /* a large block may never be touched */
        time_huge_fault(grows_first ? first : last, ahead);
    if (span->kind == SPAN_SMALL && pages.end == free_frontier &&
        backing.mean_fault >= WORTH_A_HELPER && uses_huge_pages())
        prefault_from(pages.end);
    size_t end = min_size(align_up(pages.end, HUGE_PAGES), heap_region.size >> PAGE_SHIFT);
    return (struct range){grows_first ? align_down(first, HUGE_PAGES) : pages.start,
                          grows_last ? end : pages.end};
}

void backing_release(struct span *span, struct range pages)
{
    if (!span->is_giant)
        return;
    region_advise(&heap_region, addresses_of(pages), uses_huge_pages());
    span->is_giant = page_address(pages.start) != span->start;
    if (!span->is_giant)
        span_list_remove(&backing.giants, span);
}

bool backing_expects_sparse(const struct span *span)
{
    return span->is_giant || backing.is_sparse;
}

void backing_populate(struct range bytes)
{
    uint64_t start = clock_now();
    if (memory_takes_advice() && memory_populate(bytes))
        backing_note_small_faults(range_size(bytes), clock_now() - start);
}
