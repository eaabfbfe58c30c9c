/* The collector, as the rest of the library sees it. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

/* What bars collections. It is here for `cgc stats`, which reads it from outside the process. */
struct collector_bars {
    _Atomic enum skip_reason stopped_by;
    size_t disabled;
};

extern HIDDEN struct collector_bars collector_bars;

/* With the collector's lock held: why none may run now, or SKIP_NONE. */
enum skip_reason collector_bar(void);

/* Connects the collector to the heap, or applies changed options. */
void collector_configure(void);

/* Runs a full cycle and its sweep now. In the leaks mode it does nothing. */
enum skip_reason collector_collect(void);

/* The same, unless the policy would take a snapshot or has: allocations carry that cycle on. */
void collector_collect_as_planned(void);

/* For a program with `time` to spare: works on a cycle, and starts one if that is worth while.
 * Returns whether work is left. */
bool collector_step(uint64_t time);

/* For a failed allocation: collects, and frees whatever else it can. */
void collector_relieve(void);

/* Marks everything, reclaims nothing, and calls `examine` while the world is stopped, with every
 * lock held: block_each, block_is_marked and roots.h are valid in it. */
enum skip_reason collector_examine(void (*examine)(void *context), void *context);

/* After SKIP_NONE the caller holds no lock and is in no new sandbox, and may call collector_examine
 * even from a signal handler. SKIP_THREAD_SILENT means that a lock stayed held for a moment. */
enum skip_reason collector_probe(void);

/* Ends reclaiming for good. Lock-free. */
void collector_stop_for_good(enum skip_reason reason);

/* Why reclaiming has ended for good, or SKIP_NONE. */
enum skip_reason collector_stopped_by(void);

/* These nest. collector_disable returns only when no stop is under way. */
void collector_disable(void);
void collector_enable(void);

/* Gives up a cycle that is marking: what counts as a root has changed. Needs the lock. */
void collector_distrust_marks(void);

/* The program uses userfaultfd, whose handler a fork could wait for: ends snapshots for good. */
void collector_expect_userfaultfd(void);

/* Finishes the sweep, so that the statistics are complete. Gives up if a lock stays held. */
void collector_settle(void);

/* Held around every stop, so it can guard tables that observers read while the world is stopped.
 * Do not allocate blocks while holding it. It comes before the heap's locks. */
void collector_lock(void);
void collector_unlock(void);

/* Called in a forked child, with every lock held. */
void collector_after_fork(void);
