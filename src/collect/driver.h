/* Takes a cycle that has started through its phases, and keeps its statistics. A `request` is what
 * the heap is about to take. Everything here needs the collector's lock. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"
#include "os/clock.h"

#define LOCK_PATIENCE (2 * SECOND)

/* Whether a marking cycle has work for the caller, or a wait. */
bool driver_needs_caller(size_t request);

/* These two need the signals blocked. */

/* Does that work, and waits at least `time` for a snapshot. Returns whether the cycle concluded. */
bool driver_advance(size_t request, uint64_t time);

/* Runs the cycle's next stop, or counts it as skipped. */
enum skip_reason driver_stop(void);

/* These do nothing unless the cycle is sweeping. */
void driver_sweep_for(size_t request);
void driver_finish_sweep(void);

void driver_after_fork(void);
