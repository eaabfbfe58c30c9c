/* Scanning blocks in address order: the marked ones, or where blocks are roots, all that the
 * program has not freed. Only while the world is stopped, or in a snapshot. */
#pragma once

#include "base/compiler.h"

/* Queues those of the next spans from `*page`, which is 1 at first and becomes 0 at the end. */
void rescan_queue_some(size_t *page);

/* Scans them all, and what they lead to. */
void rescan_heap(void);

/* The same a page at a time: for when the stack could not grow. */
void rescan_heap_slowly(void);
