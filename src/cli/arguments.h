/* The command line. */
#pragma once

#include "cli/flags.h"
#include "cli/format/output.h"

struct arguments {
    enum command command;
    char **operands; /* the program and its arguments, or the reports; ends with NULL */
    /* As CGC_OPTIONS, less the paths. The global `options` has them all applied. */
    GString *library_options;
    struct outputs outputs;
    int pid, timeout_seconds;
    GPtrArray *suppression_files, *debug_folders, *only, *skip;
    const char *baseline;
    bool reachable, peak, diff, wait_all, debuginfod, boehm;
    bool has_exit_code; /* among the flags */
};

/* Ends the command after a mistake, --help or --version. */
struct arguments arguments_parse(int argc, char **argv);
