/* Whether one suppression rule matches, as its own tool would have it. */
#pragma once

#include "cli/report/report.h"

/* For a rule of LeakSanitizer's, which any one frame can satisfy. */
bool rule_matches_frame(const struct rule *rule, const struct frame *frame);

/* The allocation function, as the frame that LeakSanitizer has in front of the stack. */
const struct frame *rule_allocator_frame(const struct stack *stack);

/* The first entry of Valgrind's that matches a group with a stack, or NULL. */
struct rule *rule_find_entry(const GPtrArray *rules, const struct group *group);

/* A line of an entry, for its `lines`; NULL if it is not "...", fun:, obj: or src:. */
struct entry_line *entry_line_parse(const char *text);
