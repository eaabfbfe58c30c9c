/* One-line messages to the user. */
#pragma once

#include "base/compiler.h"

/* Writes "cgc: ", the text and a newline to standard error, in one write. Control characters are
 * escaped, so arguments may come from the program. Formats are those of writer_print. */
PRINTF_LIKE(1) void say(const char *format, ...);
