/* Hides the stop signal from threads that it finds in a blocking system call. */
#pragma once

#include "base/compiler.h"

#include <ucontext.h>

/* What the collector learned about a thread just before it sent the signal. */
struct call_sighting {
    long number; /* of the system call that it was blocked in, or -1 */
    uintptr_t arguments[6], stack_pointer, program_counter;
    uint64_t stopped_at; /* by clock_now; 0 if unknown */
    /* How often the thread had gone to sleep, then and when its handler began. 0 if not needed, or
     * unknown: see first_argument.c. */
    uint64_t sleeps, sleeps_at_stop;
};

/* Called by the collector for each thread, before the signal goes out. */
void interrupted_call_sight(int thread, struct call_sighting *sighting);

/* Called first in the stop signal's handler, so that the pause counts towards a call's timeout. */
void interrupted_call_stop(struct call_sighting *sighting);

/* Called last in the stop signal's handler, with all signals blocked, on any kind of thread: it
 * may have no usable TLS and little stack. If the signal ended a call with EINTR, edits `context`
 * so that the call goes on. */
void interrupted_call_resume(int thread, const struct call_sighting *sighting, ucontext_t *context);

/* Called at each scan, with the world stopped, which is also when the program's signal handlers can
 * be looked over. Returns the memory where resumed calls keep the program's registers: a root. */
struct range interrupted_call_roots(void);

/* Called in a forked child. */
void interrupted_call_after_fork(void);
