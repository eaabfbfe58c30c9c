/* Runs checks, one at a time, and sends their findings where they belong. */
#pragma once

#include "inspect/ending.h"
#include "inspect/report/roll.h"

/* Takes the value of WIRE_VARIABLE, or NULL. Before CGC_OPTIONS, since it may set the mode. */
void report_accept_invitation(const char *invitation);
void report_configure(void);
void report_join_roll(void);
bool report_goes_to_command(void);
bool report_is_owed(void);

/* Writes the process's one report, if it owes one. As an ending_writer. */
bool report_finish(struct ending *ending);

/* Sends the command the report of the program that is about to be replaced. */
void report_before_exec(const struct launch *launch);

/* Checks now and prints any leaks, unless the command is to report. Returns whether there were. */
bool report_leaks_so_far(void);

/* Answers a request from its signal handler, unless the thread is in the middle of something that
 * the check needs. Returns whether it did. */
bool report_answer(uint64_t token, unsigned wishes, const ucontext_t *interrupted);

void report_after_fork(void);
