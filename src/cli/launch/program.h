/* Finds the program to run, and refuses one that the library cannot be preloaded into. */
#pragma once

#include <stdbool.h>

struct program {
    const char *path;
    char **arguments, **environment;
};

/* Leaves `environment` unset. Ends the command with a shell's status and the reason. */
struct program program_find(char **arguments);

/* False if the file, or its interpreter, is no program or cannot be read. Otherwise `*obstacle` is
 * why the library cannot be preloaded into it, such as "is statically linked", or NULL. */
bool program_examine(const char *path, const char **obstacle);

/* Whether the executable has the library linked in. */
bool program_has_library(const char *path);

/* Whether the executable defines a malloc that comes before the library's, and is not cgc's. */
bool program_has_own_malloc(const char *path);

_Noreturn void program_become(const struct program *program);
