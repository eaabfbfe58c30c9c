/* The signal that stops a thread, and its handler. */
#pragma once

#include "roots/threads.h"

#include <signal.h>

/* glibc's SIGSETXID: it lets no program block or handle it, and its own threads leave it open. */
enum { STOP_SIGNAL = 33 };
#define STOP_SIGNAL_BIT (UINT64_C(1) << (STOP_SIGNAL - 1))

/* Puts the handler in place, unless it still is: glibc installs its own when it first makes a
 * thread. Returns how many times that has been needed, or 0 on failure. */
unsigned stop_signal_install(void);

/* Has the handler pass signals with that si_timerid to `answer`, and then resume the call that they
 * interrupted. `answer` must return with every signal blocked, as it found them. */
void stop_signal_accept_requests(int timer_id, void (*answer)(const siginfo_t *details,
                                                              const ucontext_t *context));

/* For a thread just made THREAD_INVITED or THREAD_ORDERED. Forgets it if it is gone, and makes it
 * THREAD_RUNNING again on failure. */
enum skip_reason stop_signal_send(struct thread *thread);

/* Wakes the threads in the handler that are no longer THREAD_STOPPED: the main one or the rest. */
void stop_signal_wake(bool main_thread);
