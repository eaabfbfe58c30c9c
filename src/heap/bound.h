/* The bound on resident memory: what is in use, `heap_growth` percent more, and 32 MiB. */
#pragma once

#include "base/compiler.h"

/* A quarter of the 32 MiB and an eighth of the growth are left for what the counts miss. */
#define BOUND_SLACK (24 * MIB)

static inline size_t bound_headroom(size_t in_use, size_t growth_percent)
{
    return in_use / 800 * 7 * growth_percent + BOUND_SLACK;
}
