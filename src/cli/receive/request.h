/* Asks a running process for its report. */
#pragma once

#include "cli/receive/channel.h"

/* Returns once the channel has the report. Ends the command, having sent no signal, if the process
 * is not under cgc. */
void request_report(struct channel *channel, int pid, int timeout_seconds);
