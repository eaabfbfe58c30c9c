/* Other processes, as /proc shows them. */
#pragma once

#include <glib.h>
#include <stdbool.h>

/* The ids of the process's children, oldest first, zombies included. */
GArray *family_children(int pid);

/* The ids of its living descendants, but for those in and under `strangers`. */
GArray *family_descendants(int pid, const GArray *strangers);

bool family_contains(const GArray *ids, int pid);

/* Empty if the process has gone. */
GStrv family_arguments(int pid);
