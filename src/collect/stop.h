/* One pause of the cycle in progress. Needs the collector's lock, with signals blocked. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

struct stop_request {
    uint64_t budget; /* nanoseconds; counts only until the cycle is finishing */
    uint64_t lock_patience;
    /* Optional. Runs once marking is complete, while the world is still stopped. */
    void (*examine)(void *context);
    void *context;
};

/* Stops the world, marks, and concludes the cycle if marking completes. On failure the cycle is
 * abandoned. */
enum skip_reason stop_and_mark(const struct stop_request *request);
