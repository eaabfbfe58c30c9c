/* Tells direct leaks from indirect ones. Only while the world is stopped, after a full marking. */
#pragma once

#include "heap/block.h"

/* Calls `found` for each unreachable block that the program has not freed and did not inherit
 * through fork. Every indirect one can be reached from a direct one, and no direct one from
 * another: so a lost cycle has exactly one. False if out of memory. */
bool lost_each(void (*found)(struct block block, bool is_direct));
