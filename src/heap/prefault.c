#include "heap/prefault.h"

#include "heap/heap.h"
#include "os/clock.h"
#include "os/helper.h"

#define HUGE_PAGES (ARCH_HUGE_PAGE / PAGE_BYTES)

enum { HEAP_PER_LEAD = 32, LONGEST_LEAD = 16 }; /* the second in huge pages */

/* Numbers of huge pages. The helper sets `current` and then reads the bounds; the heap narrows the
 * bounds and then reads `current`. */
static struct {
    _Atomic uint32_t start, end;
    _Atomic uint32_t current; /* 0 between faults */
    _Atomic uint32_t done;    /* the end of those that are ready */
    _Atomic uint64_t cost;
} window;

static uint32_t huge_page_after(size_t page)
{
    return (uint32_t)(align_up(page, HUGE_PAGES) / HUGE_PAGES);
}

static uint64_t fault_next(void)
{
    uint32_t next = (uint32_t)max_size(window.done, window.start);
    if (next >= window.end || helper_is_dismissed())
        return HELPER_DONE;
    window.current = next;
    if (next >= window.start && next < window.end) {
        uint64_t start = clock_now();
        *(volatile char *)page_address((size_t)next * HUGE_PAGES) = 0;
        window.cost = clock_now() - start;
        window.done = next + 1;
    }
    window.current = 0;
    futex_wake(&window.current, 1);
    return HELPER_AGAIN;
}

/* The child of a vfork shares the helper, and that of a raw fork has none: only time tells. */
static void await_faults_under(uint32_t limit)
{
    uint64_t patience = 0;
    for (uint32_t current; (current = window.current) != 0 && current < limit;) {
        uint64_t now = clock_now();
        patience = patience != 0 ? patience : now + 2 * SECOND;
        if (now >= patience && !helper_is_running())
            window.current = 0;
        futex_wait(&window.current, current, now + SECOND / 10);
    }
}

void prefault_yield(size_t page)
{
    uint32_t limit = huge_page_after(page);
    if (limit <= window.start)
        return;
    window.start = limit;
    await_faults_under(limit);
}

void prefault_from(size_t page)
{
    size_t lead = min_size(heap_resident() / HEAP_PER_LEAD / ARCH_HUGE_PAGE, LONGEST_LEAD);
    uint32_t start = huge_page_after(page), end = start + (uint32_t)lead;
    if (start < window.start) { /* the frontier has been further */
        prefault_cancel();
        window.start = start;
    }
    if (lead == 0 || !page_map_grow((size_t)end * HUGE_PAGES))
        return;
    window.end = end;
    helper_post(HELPER_PREFAULT, fault_next);
}

uint64_t prefault_cost_of(size_t page)
{
    return page / HUGE_PAGES < window.done ? window.cost : 0;
}

void prefault_cancel(void)
{
    if (window.end == 0)
        return;
    window.end = 0;
    await_faults_under(UINT32_MAX);
    struct range ready = {(size_t)window.start * HUGE_PAGES, (size_t)window.done * HUGE_PAGES};
    if (ready.start < ready.end)
        memory_discard(addresses_of(ready));
    window.done = 0;
}

void prefault_after_fork(void)
{
    window.current = 0;
}
