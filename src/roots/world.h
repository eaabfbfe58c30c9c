/* Stopping every other thread of the process. One caller at a time: the collector's lock. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

/* Called once at start-up, before the program's own code and before any second thread. */
void world_init(void);

/* Called in a forked child, where the caller is the only thread. */
void world_after_fork(void);

/* Runs `body` on the collector's own stack, with the program's signals blocked and the caller's
 * registers saved where roots_scan finds them, so that the collector's frames are never roots and
 * a small stack is enough. The calls below, and those of roots.h, are valid only inside `body`.
 * Without calling `body`, returns a reason if even trying could harm the process. */
enum skip_reason world_enter(void (*body)(void *context), void *context);

struct world_stop {
    size_t threads; /* that were stopped, besides the caller */
    /* Some thread was neither in a system call nor inside cgc, so it may hold a pointer in
     * pieces. */
    bool mid_computation;
};

/* On failure every thread is running again. `body` may stop and resume the world many times. */
enum skip_reason world_stop(struct world_stop *stop);
void world_resume(void);

/* Waits briefly, until the threads that the last stop caught mid-computation have run on. */
void world_await_progress(void);

/* False after world_forbid, and in a child that ran no fork handlers. */
bool world_is_ours(void);

/* Makes world_enter refuse from now on, after waiting for a `body` that is running. For wrappers
 * of calls after which the collector's own system calls are unsafe. */
void world_forbid(enum skip_reason reason);

/* Why world_enter refuses for good, or SKIP_NONE. Only to be read. */
extern HIDDEN _Atomic enum skip_reason world_forbidden;
