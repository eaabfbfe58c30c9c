/* The forms in which a sorted report can be written. */
#pragma once

#include "cli/report/merge.h"

#include <stdio.h>

/* In the order of the flags' values. */
enum format {
    FORMAT_TEXT,
    FORMAT_JSON,
    FORMAT_HTML,
    FORMAT_FOLDED,
    FORMAT_SUPPRESSIONS,
    FORMAT_PPROF,
    FORMAT_SARIF,
    FORMAT_JUNIT,
};
enum colouring { COLOUR_AUTO, COLOUR_ALWAYS, COLOUR_NEVER };

/* What the flags say of the formats that people read. */
struct style {
    enum colouring colouring;
    int top; /* the most stacks of each section; 0 for all, or TOP_UNSET */
    bool full_names;
};

enum { TOP_UNSET = -1, TOP_OF_TEXT = 25 };

static inline bool style_shows(struct style style, const struct finding *finding)
{
    return style.top <= 0 || finding->rank < (guint)style.top;
}

/* The lines that the text format has below a group's title. */
char *format_details(const struct group *group, struct style style);

void format_text(FILE *out, const struct report *report, struct style style);
void format_json(FILE *out, const struct report *report, struct style style);
void format_html(FILE *out, const struct report *report, struct style style);
void format_folded(FILE *out, const struct report *report, struct style style);
void format_suppressions(FILE *out, const struct report *report, struct style style);
void format_pprof(FILE *out, const struct report *report, struct style style);
void format_sarif(FILE *out, const struct report *report, struct style style);
void format_junit(FILE *out, const struct report *report, struct style style);
