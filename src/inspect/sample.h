/* sample=SIZE: stacks for a few blocks, which stand for all the others.
 *
 * Sample points lie at random distances along all the bytes that a thread allocates, whatever the
 * allocator does to supply them. So each byte has the same chance, and the estimates no bias. */
#pragma once

#include "inspect/stacks/unwind.h"
#include "inspect/tally.h"

struct block;

/* The bytes from here to the thread's next point, or 0 if that is still to be drawn. */
extern HIDDEN __thread size_t sample_distance;

void sample_start(void);

/* `frame` is one of the library's own, on the way to `caller`. */
void sample_consider(struct block block, size_t size, struct frame frame, uintptr_t caller);
void sample_forget(struct block block);

/* The rest needs the collector's lock. */

/* What the block stands for, or NULL if it is no sample. */
const struct group *sample_estimate(struct block block);

/* What collections have reclaimed. */
const struct table *sample_reclaimed(void);

/* What was allocated, and neither freed nor reclaimed, when that was most. */
const struct table *sample_peak(void);

void sample_after_fork(void);
