/* Asks a running process for its report. */
#pragma once

#include "cli/receive/channel.h"

/* Returns once the channel has what it wishes for. Ends the command, having sent no signal, if the
 * process is not under cgc. */
void request_answer(struct channel *channel, int pid, int timeout_seconds);

/* The same for a report. The id may be that of a cgc command. */
void request_report(struct channel *channel, int pid, int timeout_seconds);
