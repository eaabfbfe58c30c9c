/* The roll of a run's processes. The rule: a process enters it as soon as anyone sees it (itself,
 * its parent, whoever waits for it, or the command), and counts as unchecked until its report has
 * come. Each program that a process executes has an entry of its own.
 *
 * Events are only stored as they come, and are put in order and judged at the end. */
#pragma once

#include "cli/report/report.h"
#include "inspect/wire.h"

struct roll;

/* One connection. */
struct sender {
    int pid;     /* as the command sees it */
    guint order; /* among the connections, from 1 */
};

struct roll *roll_new(void);

/* Takes `texts`: a path, and then arguments. */
void roll_add_notice(struct roll *roll, struct sender sender, const struct wire_notice *notice,
                     GPtrArray *texts);
void roll_add_report(struct roll *roll, struct sender sender, const struct wire_process *head,
                     struct process *process);

/* What the command itself has seen: its child, a child's end, and a process that is left. */
void roll_add_program(struct roll *roll, int pid, const char *path, char **arguments);
void roll_add_end(struct roll *roll, int pid, int status);
void roll_add_survivor(struct roll *roll, int pid, char **arguments);

/* Adds every process that is unaccounted for to the report, with the reason. */
void roll_settle(struct roll *roll, struct report *report);
