/* What a report comes to, in words. */
#pragma once

#include "cli/report/report.h"

#include <inttypes.h>

#define AMOUNT_FORMAT "%" PRIu64 " byte(s) in %" PRIu64 " object(s)"
#define AMOUNT_ARGUMENTS(amount) (amount).bytes, (amount).blocks

/* Lines, the last of which is the summary or the verdict. */
GPtrArray *conclusion_of(const struct report *report);

/* A line for each note of each process. */
GPtrArray *conclusion_notes(const struct report *report);

/* The options that would have kept a group of hidden blocks; NULL if none is known. */
const char *conclusion_cure(const struct group *group);
