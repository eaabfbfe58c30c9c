/* The heap's sense of time. It has no thread, so its own calls look at the clock: every slow path,
 * and one in a few dozen fast allocations. Time is cut into periods of `purge_delay`, and what was
 * not needed for a whole one goes back to the kernel. */
#pragma once

#include "heap/thread_heap.h"
#include "os/clock.h"

/* The coarse clock, as last read by any thread. */
extern HIDDEN _Atomic uint64_t tick_time;

/* Both need that the caller holds no lock. */

/* For an allocation, which may also collect. */
void tick_on_allocation(void);

void tick_on_free(void);
