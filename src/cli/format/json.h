/* The parts of the JSON format that the HTML page is also made of. */
#pragma once

#include "cli/report/report.h"

#include <jansson.h>

json_t *json_of_texts(const GPtrArray *texts);
json_t *json_of_frame(const struct frame *frame);

/* All but the group's own stack. */
json_t *json_of_group(const struct group *group);
