/* The patterns of keep rules and of LeakSanitizer's suppressions. */
#pragma once

#include "base/compiler.h"

/* Whether the pattern matches some part of `text`. `*` stands for any characters and `?` for one;
 * `^` at the start and `$` at the end tie it to the text's. An empty pattern matches nothing. */
bool pattern_matches(const char *pattern, size_t length, const char *text);

/* The same for a list of patterns, each followed by a comma. */
bool pattern_list_matches(const char *list, const char *text);
