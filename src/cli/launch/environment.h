/* The environment that puts a program under the library. */
#pragma once

#include <stdbool.h>

/* This process's, with LD_PRELOAD and CGC_OPTIONS set. `items` are options, each followed by a
 * comma; the paths come from the global `options`. If `supervised`, the output is the command's. */
char **environment_build(const char *items, bool supervised);

/* Has the loader find cgc's libgc.so.1 in place of Boehm's. Takes the environment over. */
char **environment_add_boehm(char **environment);
