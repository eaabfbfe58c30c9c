/* The findings as text, for when no cgc command is listening. `suppressions` is in LeakSanitizer's
 * form, or NULL. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

bool text_would_show_leaks(const char *suppressions);

/* Writes to the `output` file or to standard error. Returns whether it showed leaks. */
bool text_report(enum skip_reason failure, const char *suppressions);
