/* How to collect: in one pause or in slices, the whole heap or its young part. Needs the
 * collector's lock. */
#pragma once

#include "collect/cycle.h"

struct cycle_plan planner_plan_cycle(bool memory_is_short);

/* Whether a full cycle would take several pauses, with this much to mark. */
bool planner_would_slice(size_t heap_bytes);

bool planner_is_generational(void);

/* How long the next stop may take, in nanoseconds. */
uint64_t planner_slice_budget(void);

/* Whether write tracking is worth keeping between cycles. */
bool planner_wants_tracking(void);

/* After a sweep: decides whether minor cycles pay. */
void planner_reconsider(void);
