/* Runs a program as a child, passing signals on to it and taking its reports. Every
 * process that it starts ends up in the report, if only as unchecked. */
#pragma once

#include "cli/launch/program.h"
#include "cli/receive/channel.h"

/* Returns the program's wait status. With `wait_all`, returns only when no descendant is left. */
int supervise(struct program program, struct channel *channel, bool wait_all);

/* Ends the command as the program ended, but with no core dump of its own. */
void supervise_die_of(int signal_number);
