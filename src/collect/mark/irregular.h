/* Parts of the heap that the program has protected, unmapped or mapped over, such as a guard page
 * under a coroutine's stack. Markers must not read them, and the blocks that hold them must not be
 * reused. Valid while the world is stopped. */
#pragma once

#include "base/compiler.h"

/* Lists them afresh. False if out of memory. */
bool irregular_survey(void);

size_t irregular_count(void);
struct range irregular_part(size_t index);

/* From the first to the last; empty if there are none. */
struct range irregular_extent(void);

/* The first stretch of `range` that is safe to read; empty, at its end, if there is none. */
struct range irregular_first_regular(struct range range);
