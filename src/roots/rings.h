/* Whether an io_uring or an AIO context has requests in flight. Their pointers are in the kernel,
 * where no scan finds them. Only while the world is stopped, and before memory is scanned: a ring
 * that is idle then stays as it is. */
#pragma once

#include "roots/roots.h"

/* What one descriptor's fdinfo says. Start with zeros. */
struct ring_info {
    uint64_t inode;
    uint32_t queued, submitted;
    unsigned counters_seen;
    bool in_lists, has_listed_request;
};

/* What all descriptors say. Start with zeros. */
struct ring_census {
    size_t idle, busy;
};

/* Returns a word of the line that may be a pointer, or 0. */
uintptr_t ring_parse_line(struct ring_info *ring, const char *line);

void rings_count(struct ring_census *census, const struct ring_info *ring);

/* Also looks at the mappings and the kernel's workers. */
enum skip_reason rings_find_obstacle(const struct ring_census *census);
