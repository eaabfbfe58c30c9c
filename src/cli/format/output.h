/* Where a report goes. */
#pragma once

#include "cli/format/file.h"
#include "cli/format/format.h"

struct output {
    /* Empty for the usual stream, and "-" for standard output. With %p in it, each process gets a
     * file of its own. */
    const char *path;
    int format; /* enum format, or for statistics enum stats_format */
};

struct outputs {
    GArray *list; /* of struct output; never empty */
    struct style style;
    FILE *usual;
    GPtrArray *inputs;      /* the paths of files that an incomplete run must not replace */
    unsigned profile_kinds; /* a bit for each kind of group that was gathered only for pprof */
};

/* The format that the end of a name implies, or -1. */
int output_format_by_name(const char *path);

bool outputs_include(const struct outputs *outputs, enum format format);

/* Ends the command if one cannot be written. */
void outputs_check(const struct outputs *outputs);

/* For something that is no report. */
void outputs_write_one(const struct outputs *outputs, guint index, int pid, file_writer *writer,
                       const void *context);

void outputs_write(const struct outputs *outputs, struct report *report);
