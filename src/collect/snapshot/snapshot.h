/* Marking beside the program. The helper forks a copy-on-write snapshot, watches it, and reaps it.
 * docs/design/pauses.md has the reasons. Everything here needs the collector's lock. */
#pragma once

#include "base/compiler.h"

/* Why there can be no snapshot, as part of a sentence, or NULL. */
const char *snapshot_obstacle(void);

/* Makes that the obstacle from now on. */
void snapshot_forbid(const char *obstacle);

/* Asks a helper that is busy to stand by. Returns whether a pause would not have to wait for it. */
bool snapshot_is_ready(void);

struct snapshot_order {
    bool confirms;      /* the open verdict, in place of writing one */
    size_t most_copied; /* it is ended once the program has faulted in more than this */
};

/* These two while the world is stopped, with the roots copied in between. They return false, and
 * leave a problem, if there is no snapshot. */
bool snapshot_prepare(void);
bool snapshot_take(struct snapshot_order order);

#define SNAPSHOT_NEEDS_PAUSE "weak references or callbacks need the program stopped"

enum snapshot_outcome { SNAPSHOT_BUSY, SNAPSHOT_DONE, SNAPSHOT_FAILED };

/* Waits at most `time`. */
enum snapshot_outcome snapshot_await(uint64_t time);

/* What went wrong with the last one, as part of a sentence, or NULL. */
const char *snapshot_problem(void);

/* Of the last one: the bytes that may have been copied for it so far. */
size_t snapshot_copied(void);

/* In a child that ran no fork handler, and may share its parent's: it must leave that alone. */
bool snapshot_is_anothers(void);

/* Ends one that runs, and closes the verdict. */
void snapshot_drop(void);
