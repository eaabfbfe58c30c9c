/* The life of a snapshot: a child process that marks its frozen copy of the heap. */
#pragma once

#include "base/compiler.h"

/* With `confirms`, it checks the verdict of an earlier snapshot in place of writing one. */
_Noreturn void child_run(bool confirms);
