/* How much memory and how many processors the process may use. */
#pragma once

#include "base/compiler.h"

struct limits {
    size_t memory;     /* the least of RAM, the cgroup's limits and `ulimit -v` or `-d` */
    size_t processors; /* by affinity and the cgroup's quota */
};

/* Opens files, and keeps what they said for when it cannot. One caller at a time. */
struct limits limits_read(void);

/* Lowers `limits` by the cgroups that `membership`, the text of /proc/self/cgroup, names under the
 * folder `mount`, and by their ancestors. */
void limits_apply_cgroups(struct limits *limits, const char *mount, const char *membership);
