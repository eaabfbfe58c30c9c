/* Scanning marked blocks again, where the program may have stored pointers since. This is the
 * remembered set of minor cycles and the barrier of incremental ones.
 *
 * The invariant: every marked block on a clean page has been scanned, or is queued, since the page
 * was last written. Arming a page is only ever a saving; one left unarmed is scanned again next
 * time. Only while the world is stopped. */
#pragma once

#include "base/compiler.h"

/* Starts a cycle. With `distrust`, clean pages count as written during its first lap. */
void rescan_restart(bool distrust);

/* Goes round the heap from where the last call ended. Returns true if it got all the way round
 * in time, with nothing left queued. Without `tracked` it scans every marked block. */
bool rescan_lap(bool tracked, uint64_t deadline);

/* Whether the last whole lap found nearly as much dirty as the one before. */
bool rescan_has_stalled(void);

/* Scans every marked block again, a little at a time: for when the stack could not grow. */
void rescan_everything(void);
