/* Marking on several processors. The helper threads exist only during the call. */
#pragma once

#include "collect/mark/marker.h"

enum { MOST_MARKERS = 16 };

/* Works off `lead`'s stack with up to `count` markers in all, until it is empty or the deadline
 * passes. What is left, and the helpers' counts, end up in `lead`. False, with nothing done, if no
 * helper could start. */
bool parallel_drain(struct marker *lead, size_t count, uint64_t deadline);

/* Gives back the memory of the helpers' stacks. */
void parallel_trim(void);
