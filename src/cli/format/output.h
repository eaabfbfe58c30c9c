/* Where a report goes. */
#pragma once

#include "cli/format/format.h"

struct output;

/* An empty `path` means `otherwise`, and "-" standard output. With %p in it, each process gets a
 * file of its own. Ends the command if the path cannot be written. */
struct output *output_prepare(const char *path, FILE *otherwise, enum format format,
                              enum colouring colouring);

void output_write(const struct output *output, struct report *report);
