/* One pause of the cycle in progress. Needs the collector's lock, with signals blocked. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

struct stop_request {
    uint64_t lock_patience;
    /* Optional. Runs once marking is complete, while the world is still stopped. */
    void (*examine)(void *context);
    void *context;
};

/* Takes a snapshot, or concludes the cycle: with a snapshot's verdict, or after marking. On failure
 * the cycle is abandoned. */
enum skip_reason stop_run(const struct stop_request *request);
