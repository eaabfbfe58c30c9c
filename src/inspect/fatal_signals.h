/* A handler that stands in for the default action of the signals that end a process, and the means
 * to keep the program from seeing it. All of this is safe in a signal handler. */
#pragma once

#include "os/arch/context.h"

typedef void fatal_handler(int number, siginfo_t *details, void *context);

extern HIDDEN fatal_handler *fatal_signals_handler;

static inline bool fatal_signals_are_covered(void)
{
    return unlikely(fatal_signals_handler != NULL);
}

/* From now on `handler` takes the place of the default action. It runs with all signals blocked. */
void fatal_signals_cover_all(fatal_handler *handler);

/* Gives the default actions back, before a sandbox that the handler might violate. */
void fatal_signals_uncover_all(void);

/* To follow whatever may have restored the signal's default action. */
void fatal_signals_cover(int number);

/* The default action as the program left it, for a signal whose handler is the stand-in. */
const struct arch_signal_action *fatal_signals_displaced(int number);

void fatal_signals_after_fork(void);

bool signal_is_covered(int number);

/* Whether the signal says that the program has gone wrong, and its memory may be damaged. */
bool signal_is_crash(int number);

/* Sends the calling thread the signal anew, with its default action. It takes effect at once, or
 * with a `context` as that handler returns, so that a core dump shows the interrupted code. */
void fatal_signals_die_of(int number, const siginfo_t *details, ucontext_t *context);
