/* How a check went, apart from what it found. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

struct outcome {
    enum skip_reason failure; /* why the heap could not be examined */
    const char *doubt;        /* why an empty report would prove nothing; set after any failure */
    const char *suppressions; /* the program's own, or NULL */
    int signal;               /* that is ending the process */
    bool is_before_exec;
};
