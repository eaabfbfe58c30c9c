#include "inspect/pattern.h"

#include <string.h>

bool pattern_matches(const char *pattern, size_t length, const char *text)
{
    if (length == 0)
        return false;
    bool tied_start = pattern[0] == '^', tied_end = pattern[length - 1] == '$';
    const char *end = pattern + length - tied_end;
    pattern += tied_start;
    /* On a mismatch, the latest star takes one more character. */
    const char *after_star = tied_start ? NULL : pattern, *star_end = text;
    while (pattern < end || (tied_end && *text != '\0')) {
        if (pattern < end && *pattern == '*') {
            after_star = ++pattern;
            star_end = text;
        } else if (pattern < end && *text != '\0' && (*pattern == *text || *pattern == '?')) {
            pattern++;
            text++;
        } else if (after_star && *star_end != '\0') {
            pattern = after_star;
            text = ++star_end;
        } else {
            return false;
        }
    }
    return true;
}

bool pattern_list_matches(const char *list, const char *text)
{
    for (const char *comma; (comma = strchr(list, ',')) != NULL; list = comma + 1) {
        if (pattern_matches(list, (size_t)(comma - list), text))
            return true;
    }
    return false;
}
