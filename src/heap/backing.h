/* How fresh pages of the heap get their memory.
 *
 * A huge page is usually several times cheaper to fault in than its small pages, and cheaper to
 * use. But the kernel may have to compact memory for one, or a hypervisor to fetch it. So the
 * faults of both sizes are timed, and the heap grows by small pages while those cost less. */
#pragma once

#include "base/compiler.h"

/* These need the page lock. */

/* True at first. */
void backing_allow_huge_pages(bool allowed);

/* For pages just acquired, before they are declared dirty. */
void backing_prepare(struct range pages);

/* What a huge page's worth of memory took to fault in, in nanoseconds. */
void backing_note_huge_cost(uint64_t cost);
void backing_note_small_cost(uint64_t cost);

/* The rest needs no lock. */

/* Whether a small page's fault takes several times as long as usual, as under nested
 * virtualization. */
bool backing_faults_are_dear(void);

/* Faults in memory that is about to be written, for less than a fault on each page would cost. */
void backing_populate(struct range bytes);
