/* Compares reports, which may come from different builds of a program. */
#pragma once

#include "cli/report/report.h"

/* Marks the leaks that the baseline also has, whatever their size, as known. */
void compare_with_baseline(struct report *report, const struct report *baseline);

/* Turns `after` into a report of what it has more of than `before`, and returns it. */
struct report *compare_growth(const struct report *before, struct report *after);
