/* The barrier: whether write tracking may be used, what it costs, and giving it up. Needs the
 * collector's lock. */
#pragma once

#include "base/compiler.h"

/* Around a stop's use of the write tracker. If it cannot be used, the statistics say why. */
bool tracking_begin(void);
void tracking_end(void);

/* The page faults since the last call. The kernel does not tell the barrier's from the others. */
size_t tracking_take_faults(void);

void tracking_forbid(void);

/* Takes one short step towards not tracking. Returns whether more are needed. */
bool tracking_retire_some(void);

/* The child's mappings are not tracked, and its copy of the descriptor is the parent's. */
void tracking_after_fork(void);
