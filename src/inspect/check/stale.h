/* Parts of the stacks that a collection scans to be safe, but a leak check must not: they hold only
 * what earlier calls left behind, and that would hide leaks. */
#pragma once

#include <ucontext.h>

/* Leaves those parts out of the calling thread's next examination. `interrupted` is NULL unless the
 * check runs in a signal handler. One thread at a time. */
void stale_parts_exclude(const ucontext_t *interrupted);
