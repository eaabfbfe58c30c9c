/* The commands and the flags that each takes. */
#pragma once

#include "base/options.h"

#include <glib.h>

enum command {
    COMMAND_RUN,
    COMMAND_LEAKS,
    COMMAND_AUDIT,
    COMMAND_REPORT,
    COMMAND_STATS,
    COMMAND_COUNT,
};

/* Ends with NULL. */
extern const char *const command_names[];

/* These take the library's options, from flags and from CGC_OPTIONS. */
static inline bool command_starts_programs(enum command command)
{
    return command != COMMAND_REPORT && command != COMMAND_STATS;
}

enum flag_id {
    FLAG_OPTION, /* one of the library's */
    FLAG_FORMAT,
    FLAG_STATS_OUTPUT,
    FLAG_COLOR,
    FLAG_TOP,
    FLAG_FULL_NAMES,
    FLAG_PID,
    FLAG_TIMEOUT,
    FLAG_REACHABLE,
    FLAG_PEAK,
    FLAG_ONLY,
    FLAG_SKIP,
    FLAG_SUPPRESSIONS,
    FLAG_BASELINE,
    FLAG_DIFF,
    FLAG_WAIT_ALL,
    FLAG_DEBUG_DIR,
    FLAG_DEBUGINFOD,
    FLAG_BOEHM,
    FLAG_HELP,
};

struct flag {
    enum flag_id id;
    unsigned commands; /* a bit for each that takes it */
    const char *name;
    const char *values; /* as help shows them; NULL if it takes none */
    const char *help;
    const struct option_spec *option;
};

/* Ends with an entry whose name is NULL. */
const struct flag *flags_of(enum command command);

void flags_print_overview(void);
void flags_print_help(enum command command);
