/* Finds the program to run, and refuses one that the library cannot be preloaded into. */
#pragma once

struct program {
    const char *path;
    char **arguments, **environment;
};

/* Leaves `environment` unset. Ends the command with a shell's status and the reason. */
struct program program_find(char **arguments);

_Noreturn void program_become(const struct program *program);
