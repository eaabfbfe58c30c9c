/* Leaving no addresses behind. A frame has gaps, in which the words of an earlier call show
 * through, and a sleeping thread's scratch registers are roots. */
#pragma once

#include "base/compiler.h"

typedef void (*wiped_function)(void);

/* Calls `function`, then zeroes the stack that it used and every scratch register but the result.
 * Reach it by a tail call, or the caller's own frame stays as it is. */
void *arch_call_and_wipe(uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d,
                         wiped_function function);

#define WIPED_ARGUMENTS(function, a, b, c, d, ...) \
    (uintptr_t)(a), (uintptr_t)(b), (uintptr_t)(c), (uintptr_t)(d), (wiped_function)(function)

/* call_and_wipe(function, size, caller): up to four integers or pointers. */
#define call_and_wipe(...) arch_call_and_wipe(WIPED_ARGUMENTS(__VA_ARGS__, 0, 0, 0, 0))
