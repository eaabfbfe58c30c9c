#include "heap/prefault.h"

#include "heap/free_log.h"
#include "heap/heap.h"
#include "os/arch/cpu.h"
#include "os/clock.h"
#include "os/helper.h"
#include "os/syscall.h"

#include <sys/resource.h>

#define HUGE_PAGES (ARCH_HUGE_PAGE / PAGE_BYTES)

/* A smaller heap has no room for a page more. */
#define LEAST_HEAP (16 * MIB)

enum { HEAP_PER_LEAD = 32, LONGEST_LEAD = 16 }; /* the second in huge pages */

/* Numbers of huge pages. The helper sets `current` and then reads the bounds; the heap narrows the
 * bounds and then reads `current`. */
static struct {
    _Atomic uint32_t start, end;
    _Atomic uint32_t current;    /* the helper's; 0 between faults */
    _Atomic uint32_t taken;      /* the end of those that are ready, or being faulted in */
    _Atomic uint64_t cost;       /* of the last fault */
    _Atomic bool was_in_the_way; /* that one, of a thread that wanted its processor */
} window;

static uint32_t huge_page_after(size_t page)
{
    return (uint32_t)(align_up(page, HUGE_PAGES) / HUGE_PAGES);
}

uint64_t prefault_page(size_t page)
{
    uint64_t start = clock_now();
    *(volatile char *)page_address(page) = 0;
    return clock_now() - start;
}

/* Nothing else can run on a processor while a hypervisor serves its fault. Whoever has waited for
 * it takes it over afterwards. */
static size_t count_preemptions(void)
{
    struct rusage usage = {0};
    os_syscall(SYS_getrusage, RUSAGE_THREAD, &usage);
    return (size_t)usage.ru_nivcsw;
}

/* Stores nothing: a helper that was given up on may come back to a page that is in use. */
static void fault_unless_taken(uint32_t next, uint32_t taken)
{
    if (next < window.start || next >= window.end ||
        !atomic_compare_exchange_strong(&window.taken, &taken, next + 1))
        return;
    uintptr_t address = page_address((size_t)next * HUGE_PAGES);
    size_t preemptions = count_preemptions();
    uint64_t start = clock_now();
    if (!arch_fault_for_writing(address))
        memory_populate((struct range){address, address + os_page_size()});
    window.cost = clock_now() - start;
    /* While the log is open, that is most likely a snapshot. */
    window.was_in_the_way = count_preemptions() != preemptions && !free_log_is_open;
}

static uint64_t fault_next(void)
{
    uint32_t taken = window.taken, next = (uint32_t)max_size(taken, window.start);
    bool can_wait = window.was_in_the_way && next > window.start;
    if (next >= window.end || can_wait || helper_is_dismissed())
        return HELPER_DONE;
    window.current = next;
    fault_unless_taken(next, taken);
    window.current = 0;
    futex_wake(&window.current, 1);
    return HELPER_AGAIN;
}

static bool helper_is_under(uint32_t limit, uint32_t *current)
{
    *current = window.current;
    return *current != 0 && *current < limit;
}

/* The child of a vfork shares the helper, and that of a raw fork has none: only time tells. */
static void await_faults_under(uint32_t limit)
{
    uint64_t patience = 0;
    for (uint32_t current; helper_is_under(limit, &current);) {
        uint64_t now = clock_now();
        patience = patience != 0 ? patience : now + 2 * SECOND;
        if (now >= patience && !helper_is_running())
            window.current = 0;
        futex_wait(&window.current, current, now + SECOND / 10);
    }
}

struct huge_fault prefault_yield(size_t page)
{
    uint32_t limit = huge_page_after(page), current;
    if (limit <= window.start)
        return (struct huge_fault){0};
    bool is_taken = window.taken >= limit;
    window.start = limit;
    uint64_t delay = 0;
    if (helper_is_under(limit, &current)) {
        /* The heap has caught up with the helper. Two faults take no longer than one. */
        uint64_t start = clock_now();
        if (window.end == limit && page_map_grow(((size_t)limit + 1) * HUGE_PAGES))
            window.end = limit + 1;
        fault_unless_taken(limit, limit);
        await_faults_under(limit);
        delay = clock_now() - start;
    }
    uint64_t cost = is_taken ? window.cost : 0;
    return (struct huge_fault){cost, max_size(delay, window.was_in_the_way ? cost : 0)};
}

void prefault_from(size_t page)
{
    size_t lead = min_size(heap_resident() / HEAP_PER_LEAD / ARCH_HUGE_PAGE, LONGEST_LEAD);
    uint32_t start = huge_page_after(page), end = start + (uint32_t)max_size(lead, 1);
    if (start < window.start) { /* the frontier has been further */
        prefault_cancel();
        window.start = start;
    }
    if (heap_resident() < LEAST_HEAP || !page_map_grow((size_t)end * HUGE_PAGES))
        return;
    window.end = end;
    helper_post(HELPER_PREFAULT, fault_next);
}

void prefault_cancel(void)
{
    if (window.end == 0)
        return;
    window.end = 0;
    await_faults_under(UINT32_MAX);
    struct range ready = {(size_t)window.start * HUGE_PAGES, (size_t)window.taken * HUGE_PAGES};
    if (ready.start < ready.end)
        memory_discard(addresses_of(ready));
    window.taken = 0;
}

void prefault_after_fork(void)
{
    window.current = 0;
}
