/* A report as people read it: one finding for each stack, however many processes have it. */
#pragma once

#include "cli/report/report.h"

struct finding {
    struct group group;   /* the largest of them, with the amount of them all */
    GPtrArray *processes; /* each once */
    guint rank;           /* within its section, from 0 */
};

/* Of struct finding: by section, direct leaks first, then largest first. It leaves out what the
 * baseline knows. */
GPtrArray *merge_findings(const struct report *report);

/* "Direct leak of 140 byte(s) in 7 object(s)". */
char *finding_title(const struct finding *finding, enum subject subject);

/* "./test_cart (20 processes), ./shop --open (process 41)". */
char *finding_programs(const struct finding *finding);
