/* Runs a command under the preloaded library, for Criterion tests. */
#pragma once

#include "machine.h"

#include <jansson.h>

struct launch {
    int status;    /* as a shell reports it: 128 + N for signal N */
    char *output;  /* standard output */
    char *errors;  /* standard error */
    json_t *stats; /* an array with the statistics of each process that wrote some */
    long peak_kib;
};

/* Runs a shell command with LD_PRELOAD set and CGC_OPTIONS=`options` plus a `stats` path; with
 * NULL `options`, under glibc's allocator. Fails the test if it takes more than two minutes. */
__attribute__((format(printf, 2, 3))) struct launch launch(const char *options, const char *format,
                                                           ...);

/* One statistic, summed over the processes. "a.b" reaches into an object. */
double launch_stat(const struct launch *run, const char *key);

/* Fails the test unless the command succeeded, collected, and reclaimed something. */
void expect_collected(const struct launch *run);
