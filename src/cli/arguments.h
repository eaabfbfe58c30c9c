/* The command line. */
#pragma once

#include "cli/flags.h"
#include "cli/format/format.h"

struct arguments {
    enum command command;
    char **operands; /* the program and its arguments, or the reports; ends with NULL */
    /* As CGC_OPTIONS, less the paths. The global `options` has them all applied. */
    GString *library_options;
    enum format format;
    enum colouring colouring;
    int pid, timeout_seconds;
    GPtrArray *suppression_files, *debug_folders;
    const char *baseline;
    bool reachable, diff, wait_all, debuginfod;
};

/* Ends the command after a mistake, --help or --version. */
struct arguments arguments_parse(int argc, char **argv);
