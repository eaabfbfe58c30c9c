/* A leak check that the program asks for, in any mode. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

enum leak_kind { LEAK_DIRECT, LEAK_INDIRECT };

/* Outside the leaks and audit modes there are no frames: blocks are grouped by the size of their
 * slots, and `bytes` counts those. */
struct leak_group {
    enum leak_kind kind;
    size_t blocks, bytes;
    void *const *frames; /* return addresses, innermost first; valid until the callback returns */
    size_t depth;
};

/* Calls `found` for each group of unreachable blocks: direct leaks first, and largest first. By
 * then the world is running and no lock is held. Reclaims nothing, and applies no suppressions. */
enum skip_reason leak_check_each(void (*found)(const struct leak_group *group, void *context),
                                 void *context);
