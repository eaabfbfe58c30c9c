/* The statistics, as JSON. `cgc stats` has this code too. It finds the directory in a process's
 * memory, copies the variables over its own, and writes the same document: the process takes no
 * part, so it may be stopped, stuck or in a sandbox. */
#pragma once

#include "base/skip.h"
#include "base/writer.h"

#define VITALS_MAGIC "cgc's vitals"

enum { VITALS_CAPACITY = 4096 }; /* for the document */

/* The first four fields never change. */
struct vitals_directory {
    char magic[16];
    const struct vitals_directory *self;
    char release[16];
    uint64_t wire_version;
    struct vitals_part {
        void *address;
        size_t size;
    } parts[8];
    const char **texts[4]; /* the places in those parts that point to a string */
};

extern HIDDEN const struct vitals_directory vitals_directory;

/* What has ended reclaiming, or else made the latest attempt fail. */
enum skip_reason vitals_stopped_by(void);

void vitals_write(struct writer *json, int process);
