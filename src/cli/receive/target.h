/* A running process that the command is pointed at, as /proc shows it. */
#pragma once

#include <glib.h>
#include <stdbool.h>

struct thread {
    int pid, id;
};

/* The process itself, or for a cgc command the program that it runs. Ends the command if there is
 * none, or if it is out of reach. */
int target_resolve(int pid, int timeout_seconds);

/* Of struct thread. Ends the command if there are none. */
GArray *target_live_threads(int pid);

/* A file of the thread's in /proc. Empty if the thread has gone. */
char *target_read(struct thread thread, const char *name);

/* What follows the label in a status file, or "". */
const char *target_field(const char *status, const char *label);
bool target_is_alive(const char *status);

/* The path, as its mappings show it, of the file that has the library; NULL if there is none. */
char *target_library(struct thread thread);
_Noreturn void target_refuse(int pid);

bool target_has_own_malloc(struct thread thread);
