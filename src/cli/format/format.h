/* The forms in which a sorted report can be written. */
#pragma once

#include "cli/report/report.h"

#include <stdio.h>

/* In the order of the flags' values. */
enum format {
    FORMAT_TEXT,
    FORMAT_JSON,
    FORMAT_HTML,
    FORMAT_FOLDED,
    FORMAT_SUPPRESSIONS,
    FORMAT_BY_NAME
};
enum colouring { COLOUR_AUTO, COLOUR_ALWAYS, COLOUR_NEVER };

void format_text(FILE *out, const struct report *report, bool coloured);
void format_json(FILE *out, const struct report *report);
void format_html(FILE *out, const struct report *report);
void format_folded(FILE *out, const struct report *report);
void format_suppressions(FILE *out, const struct report *report);
