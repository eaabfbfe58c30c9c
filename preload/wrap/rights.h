/* The calls that the helper must not live through: see os/helper.h. */
#pragma once

#include "base/compiler.h"

/* These return whether they hold the helper, for rights_end. */
bool rights_begin_syscall(long number, const uintptr_t arguments[6]);
bool rights_begin_prctl(int option);
void rights_end(bool holds_helper);
