/* cgc stats: the statistics of a running process. */
#pragma once

#include <stdio.h>

enum stats_format { STATS_TEXT, STATS_JSON, STATS_PROMETHEUS };

/* Returns 0. Ends the command, having written nothing, if the statistics cannot be had. */
int stats_command(int pid, int timeout_seconds, enum stats_format format, FILE *out);
