/* Ranges that the program has added to the roots, or excluded from them. */
#pragma once

#include "base/compiler.h"

enum range_rule { RANGE_DEFAULT, RANGE_ADDED, RANGE_EXCLUDED };

/* Replaces whatever rule any part of `range` had. */
int root_ranges_set(struct range range, enum range_rule rule);

/* These run while the world is stopped. */
bool root_ranges_meet(struct range bytes); /* whether any has a rule */
void root_ranges_mark(enum range_rule rule);
bool root_ranges_find_excluded(struct range roots, struct range *excluded);
