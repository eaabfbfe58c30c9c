/* The kernel as a write barrier: asynchronous userfaultfd write protection, read by PAGEMAP_SCAN.
 *
 * A page is "clean" only if it was armed and has not been written since, by the program or by the
 * kernel. Every failure and everything unknown reads as written, so no write is ever lost. All
 * calls come from the holder of the collector's lock. */
#pragma once

#include "base/compiler.h"

/* Starts a session of calls, which write_tracker_end ends. Returns NULL, or why it cannot. */
const char *write_tracker_begin(void);
void write_tracker_end(void);

/* Calls `found` for each run of written pages of `range`, in order. False, perhaps after some
 * calls, if the range cannot be tracked. */
bool write_tracker_find(struct range range, void (*found)(void *context, struct range written),
                        void *context);

/* The same for a sparse mapping: finds only pages that hold data, at most about `limit` bytes of
 * them, and arms them. `present` is false where reading might fault. Moves `range->start` past what
 * it has dealt with. */
bool write_tracker_take(struct range *range, size_t limit,
                        void (*found)(struct range written, bool present));

/* Tracks `range`, with all of it counted as written. */
bool write_tracker_restart(struct range range);

void write_tracker_arm(struct range pages);

/* These need no session. */
bool write_tracker_is_open(void);
void write_tracker_forget(struct range range);
void write_tracker_close(void);
