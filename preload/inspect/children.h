/* For the wrappers of syscall, clone and prctl: their part in the roll of processes. */
#pragma once

#include "base/compiler.h"

/* Each `before` returns what its `after` takes. They keep errno. */
uint64_t children_before_syscall(long number, const uintptr_t arguments[6]);
void children_after_syscall(uint64_t attempt, long number, const uintptr_t arguments[6],
                            long result);

uint64_t children_before_clone(uint64_t flags);
void children_after_clone(uint64_t attempt, long result);

void children_before_sandbox(void);
