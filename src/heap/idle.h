/* Taking back the memory that threads and the page allocator hold and do not use. The caller holds
 * no lock, except where it says otherwise. */
#pragma once

#include "base/compiler.h"

/* Gives back what went unused in the period before the one with this number. */
void idle_end_period(size_t period);

/* Each thread does so once in a period, since a slot in a bin holds its whole span. */
void idle_empty_own_bins(size_t period);

/* Gives back whatever can be given. Returns whether there was any. */
bool idle_trim(void);

/* For heap_hooks.reach_sleepers, with every lock held and the world stopped: empties the bins of
 * each thread that is known to be outside the fast paths. */
void idle_empty_bins_of(bool (*is_at_rest)(uintptr_t thread_pointer));
