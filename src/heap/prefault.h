/* Has the helper fault in the huge pages that lie just past the frontier. Where a hypervisor must
 * first find the memory, or the kernel compact it, each takes milliseconds.
 *
 * Until the heap reaches them, those pages count as absent. Everything here needs the page lock. */
#pragma once

#include "base/compiler.h"

/* The heap has grown into a huge page, which ends at `page`: asks for some more. */
void prefault_from(size_t page);

/* Comes before the pages under `page` are put to use, since the program may protect them. */
void prefault_yield(size_t page);

/* Nanoseconds that the helper took for the huge page that holds `page`; 0 if it did not do it. */
uint64_t prefault_cost_of(size_t page);

/* Stops, and discards what is ready. */
void prefault_cancel(void);

void prefault_after_fork(void);
