/* The end of the process, by an exit or a signal. One thread writes what is owed, once. The others
 * wait for it, and the first fatal signal decides the wait status whatever they do meanwhile. */
#pragma once

#include "base/compiler.h"

#include <ucontext.h>

struct ending {
    int status; /* to exit with; the writer may change it */
    int signal; /* 0 for an exit */
    const ucontext_t *interrupted;
    bool can_wait; /* the program may run on for a moment, to leave the allocator */
};

/* Returns false, having written nothing, only if the ending can wait and should. */
typedef bool ending_writer(struct ending *ending);

void ending_start(ending_writer *writer);

bool ending_owes_output(void);

/* From now on, fatal signals are caught whenever the options ask for output. */
void ending_watch_signals(void);
void ending_reconfigure(void);

/* Returns the status to exit with. */
int ending_exit(int status);

/* False in a child that ran no fork handlers, and may share its parent's memory. */
bool ending_is_ours(void);

/* Ends the process if a fatal signal has come. For steps that would make it forget one. */
void ending_heed_signal(void);

void ending_after_fork(void);
