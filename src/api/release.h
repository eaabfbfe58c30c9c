/* The end of counted blocks. These run finalizers, so the caller holds no lock. `caller` is the
 * entry point's return address. */
#pragma once

#include "base/skip.h"
#include "heap/block.h"

/* Ends a block that this thread has claimed, and all that it held the last reference to. */
void release_end(uintptr_t start, void *caller);

/* Scans the roots, ends the waiting blocks that none leads to, and adds them to `*count`. */
enum skip_reason release_waiting(size_t *count, void *caller);

/* The same if a scan is due, and the thread is not in a finalizer of a release. */
void release_waiting_if_due(void *caller);
