/* Counted blocks whose end has been put off: those at zero while releases are deferred, and those
 * that a thread has claimed and set aside. Both are roots. Each function takes the collector's
 * lock.
 */
#pragma once

#include "base/skip.h"
#include "heap/block.h"

/* Before the first counted block. */
void waiting_start(void);

/* Whether enough has happened since the last scan. Takes no lock. */
bool waiting_wants_scan(void);

/* Stops the world, and scans the roots alone. Claims each block at zero that none leads to, sets it
 * aside for this thread, and adds it to `*count`. */
enum skip_reason waiting_scan(size_t *count);

/* For a block that this thread has claimed. False if out of memory. */
bool waiting_set_aside(struct block block);

/* Takes up to `most` of this thread's, and returns how many. `starts` must be scanned memory. */
size_t waiting_take(uintptr_t *starts, size_t most);
