/* Runs of free pages, coalesced and indexed by length. Everything here needs the page lock. */
#pragma once

#include "heap/page_map.h"

/* The pages from here on are all free, and in no run. */
extern HIDDEN size_t free_frontier;

/* The best fit for `pages`, or NULL. */
struct span *free_runs_find(size_t pages);

/* Takes `run` out of the index and the page map; the descriptor is the caller's. */
void free_runs_remove(struct span *run);

/* Adds `pages`, whose page map entries are NULL, and takes over the descriptor `spare`. */
void free_runs_add(struct range pages, struct span *spare);

/* Calls `visit` on each run, the longest first, until it returns false. */
void free_runs_each(bool (*visit)(struct range pages, void *context), void *context);
