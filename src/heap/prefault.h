/* Has the helper fault in the huge pages that lie just past the frontier. Where a hypervisor must
 * first find the memory, or the kernel compact it, each takes milliseconds.
 *
 * Until the heap reaches them, those pages count as absent. Everything here needs the page lock. */
#pragma once

#include "base/compiler.h"

/* The heap has grown into a huge page, which ends at `page`: asks for some more. */
void prefault_from(size_t page);

/* In nanoseconds. */
struct huge_fault {
    uint64_t cost;
    uint64_t delay; /* to the program, or to whatever needed the processor */
};

/* Comes before the pages under `page` are put to use, since the program may protect them. The cost
 * is 0 unless the heap thereby enters a huge page that was faulted in ahead. */
struct huge_fault prefault_yield(size_t page);

/* Faults in a page that holds nothing yet, and returns how long that took. */
uint64_t prefault_page(size_t page);

/* Stops, and discards what is ready. */
void prefault_cancel(void);

void prefault_after_fork(void);
