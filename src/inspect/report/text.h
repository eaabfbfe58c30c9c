/* The findings as text, for when no cgc command is listening. `suppressions` is in LeakSanitizer's
 * form, or NULL. */
#pragma once

#include "inspect/report/outcome.h"

bool text_would_show_leaks(const char *suppressions);

/* Writes to the `output` file or to standard error. Returns whether it showed leaks. */
bool text_report(const struct outcome *outcome);
