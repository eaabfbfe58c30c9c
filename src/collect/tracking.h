/* Whether write tracking may be used, and giving it up. Needs the collector's lock. */
#pragma once

#include "base/compiler.h"

/* If not, the statistics say why. */
bool tracking_is_allowed(void);

void tracking_forbid(void);

/* Takes one short step towards not tracking. Returns whether more are needed. */
bool tracking_retire_some(void);

/* The child's mappings are not tracked, and its copy of the descriptor is the parent's. */
void tracking_after_fork(void);
