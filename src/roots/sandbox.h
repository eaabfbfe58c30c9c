/* Notices seccomp filters that were installed after start-up without passing a wrapper. Such a
 * filter may kill the process for any call of the collector's. One that was there at start-up let
 * the loader work, and is trusted: every container has one. */
#pragma once

#include "os/proc/task.h"

void sandbox_init(void);

bool sandbox_had_filter_at_start(void);

bool sandbox_tightened_for_caller(void);
bool sandbox_tightened_for(const struct task_status *thread);
