/* Reads the library's own text reports. */
#pragma once

#include "support/launch.h"

#include <criterion/criterion.h>
#include <stdlib.h>
#include <string.h>

#define PLUGINS "FIRST_PLUGIN=" PROGRAMS "libfirst.so SECOND_PLUGIN=" PROGRAMS "libother.so "

struct amount {
    size_t blocks, bytes;
};

/* A copy of the next group, from its heading to its last line; NULL at the end. */
static inline char *next_group(const char **report, struct amount *amount)
{
    const char *sizes = strstr(*report, " byte(s) in ");
    if (sizes == NULL)
        return NULL;
    const char *start = sizes, *bytes = sizes, *end = strstr(sizes, "\n\n");
    while (start > *report && start[-1] != '\n')
        start--;
    while (bytes[-1] != ' ')
        bytes--;
    *amount = (struct amount){strtoul(sizes + strlen(" byte(s) in "), NULL, 10),
                              strtoul(bytes, NULL, 10)};
    *report = end ? end : sizes + strlen(sizes);
    return strndup(start, (size_t)(*report - start));
}

/* The sum of the groups whose heading starts with `kind`, and that have `text` in them. */
static inline struct amount amount_of(const struct launch *run, const char *kind, const char *text)
{
    struct amount total = {0}, part;
    const char *report = run->errors;
    for (char *group; (group = next_group(&report, &part)) != NULL; free(group)) {
        if (strncmp(group, kind, strlen(kind)) == 0 && strstr(group, text)) {
            total.blocks += part.blocks;
            total.bytes += part.bytes;
        }
    }
    return total;
}

static inline void expect_amount(const struct launch *run, const char *kind, const char *text,
                                 size_t blocks, size_t bytes)
{
    struct amount found = amount_of(run, kind, text);
    cr_expect(found.blocks == blocks && found.bytes == bytes,
              "%s '%s': %zu blocks and %zu bytes, not %zu and %zu, in:\n%.3000s", kind, text,
              found.blocks, found.bytes, blocks, bytes, run->errors);
}

static inline size_t count_of(const char *text, const char *part)
{
    size_t count = 0;
    for (; (text = strstr(text, part)) != NULL; text++)
        count++;
    return count;
}

static inline struct launch hunt(const char *command, int status)
{
    struct launch run = launch("mode=leaks", PLUGINS "exec " PROGRAMS "%s", command);
    size_t length = strlen(run.errors);
    cr_assert_eq(run.status, status, "%s: status %d\n%s", command, run.status,
                 run.errors + (length > 3000 ? length - 3000 : 0));
    return run;
}
