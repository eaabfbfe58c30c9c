/* The functions that a program may define for LeakSanitizer. */
#pragma once

#include "base/compiler.h"

struct program_wishes {
    bool is_turned_off;
    const char *suppressions; /* or NULL */
};

/* Finds those that the executable defines but does not export, as is usual when nothing that it was
 * linked with asks for them. At start-up, since it reads the file. */
void program_hooks_find(void);

/* Calls them, so the heap's and the collector's locks must be free. */
struct program_wishes program_hooks_ask(void);
