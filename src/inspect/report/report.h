/* Runs checks, one at a time, and sends their findings where they belong. */
#pragma once

#include "inspect/wire.h"

#include <ucontext.h>

/* `channel` is the value of WIRE_VARIABLE, or NULL. */
void report_configure(const char *channel);
bool report_goes_to_command(void);

/* Writes the process's one report, if it owes one. Returns the status to exit with. */
int report_finish(int status);

/* Checks now and prints any leaks, unless the command is to report. Returns whether there were. */
bool report_leaks_so_far(void);

/* Answers a request from its signal handler, unless the thread is in the middle of something that
 * the check needs. Returns whether it did. */
bool report_answer(uint64_t token, unsigned wishes, const ucontext_t *interrupted);

void report_after_fork(void);
