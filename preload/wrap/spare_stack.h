/* Signal stacks for threads that have no room of their own for the stop signal's frame. They are
 * plain mappings, and so roots: the program's handlers may run on them too. */
#pragma once

#include "base/compiler.h"

#include <signal.h>

struct spare_stack {
    stack_t memory;
    stack_t programs;   /* the signal stack that the program believes the thread to have */
    bool on_coroutines; /* the thread may be on a small stack */
    int process;
    _Atomic int thread;
    struct spare_stack *next;
};

/* One that is the calling thread's until that has ended; NULL if there is no memory. Safe in a
 * signal handler. */
struct spare_stack *spare_stack_claim(void);
