/* Where statistics, logs and reports go. */
#pragma once

#include "base/writer.h"

/* Makes a relative path of the options absolute, since the program may change folder. */
void output_anchor_path(char *path);

/* In `pattern`, %p is the process id and %% a percent sign. */
void output_expand_path(struct writer *path, const char *pattern, int process);

/* Opens the file that `pattern` names for this process. `flags` is O_TRUNC or O_APPEND. On failure
 * says why and returns -1. */
int output_open(const char *pattern, int flags);

/* Notes which file standard error is. With `keeps_open`, and no `output` option, also keeps it
 * within reach in case the program closes it before exit: that takes a descriptor, which the
 * program can see. */
void output_hold_errors(bool keeps_open);

/* A child must not hold it: a daemon would keep its starter's pipe open. */
void output_after_fork(void);

/* The held standard error, or -1 if it is gone. Never some file that has taken its number. */
int output_errors(void);

/* As it was at start-up: servers overwrite their arguments with a title. */
const char *output_program_name(void);
