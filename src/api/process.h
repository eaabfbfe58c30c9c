/* The library's start-up and its part in the process's exit. */
#pragma once

#include "base/compiler.h"

extern HIDDEN _Atomic bool process_started;

/* The executable has this library in it too. Unless this copy is used, it reports nothing. */
extern HIDDEN bool process_is_second_copy;

/* The program's calls of sigaction come to this library, which can so hide handlers of its own. */
extern HIDDEN bool process_wraps_signals;

void process_start_slowly(void);

/* Every entry point that needs the heap calls this: malloc can come before any constructor. */
static inline void process_start(void)
{
    if (unlikely(!process_started))
        process_start_slowly();
}

/* Writes what was asked for at exit, once. Returns the status to exit with. */
int process_finish(int status);
