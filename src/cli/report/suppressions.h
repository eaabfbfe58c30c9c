/* Suppression rules, LeakSanitizer's and Valgrind's. */
#pragma once

#include "cli/report/report.h"

/* Adds the file's rules. Ends the command, after naming each bad line, if there is one. */
void suppressions_load(GPtrArray *rules, const char *path);

/* Gives the process the rules that it carries itself. A bad line becomes a note. */
void suppressions_take_defaults(struct process *process, const char *text);

/* Removes the leaks that match and what hangs from them, and records in the report what each rule
 * matched. */
void suppressions_apply(struct report *report, GPtrArray *rules);
