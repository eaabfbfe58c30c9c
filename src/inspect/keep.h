/* Keep rules: whose allocations are roots until they are freed. */
#pragma once

#include "inspect/stacks/unwind.h"

/* Whether the allocation is a matching module's, made directly or through helpers. `frame` is one
 * of the library's own, on the way to `caller`. When unsure, it says yes. */
bool keep_covers(struct frame frame, uintptr_t caller);

/* The module that a rule would have to name for that stack; NULL if there is none. */
const struct module *keep_candidate(uint32_t stack);
