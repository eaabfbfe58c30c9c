/* Guards additions to the tables of modules, sites, stacks and records, which are read without it.
 * It comes after every other lock. A stopped thread may hold it, so nothing takes it while the
 * world is stopped. */
#pragma once

#include "base/compiler.h"

/* False in a signal handler that has interrupted the holder. */
bool inspect_lock(void);
void inspect_unlock(void);
