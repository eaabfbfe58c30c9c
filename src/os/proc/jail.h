/* What is left of /proc after chroot: a few plain files that were opened before it. No folder is
 * held, since any folder leads out of the jail. Every call needs the collector's lock. */
#pragma once

#include "base/compiler.h"

/* Opens the files, unless they are held already. Holds none if it cannot open them all. */
void jail_prepare(void);

/* Also for a forked child, since the files describe its parent. */
void jail_release(void);

bool jail_is_prepared(void);

/* The held descriptor that stands in for `path`, rewound; -1 if there is none. Do not close it. */
int jail_file(const char *path);

/* The same for the fdinfo of `fd`, until jail_end_view. Only while the world is stopped. */
int jail_view(int fd);
void jail_end_view(void);

/* Calls `found` for each descriptor that may be an epoll set, an io_uring or the like. Only those
 * may be viewed: closing a copy of a file's descriptor would drop the program's locks on it.
 * Returns false if some may have been missed. */
bool jail_list_viewable(void (*found)(void *context, int fd), void *context);

/* One more than the highest id that a thread can have. */
int jail_id_limit(void);
