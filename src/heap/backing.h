/* Whether fresh pages of the heap are huge or small.
 *
 * A huge page is usually many times cheaper to fault in than its small pages, and cheaper to use.
 * So the heap asks for them, except:
 * - for a block so big that leaving it untouched would break the bound on memory;
 * - while much of the reachable memory is untouched;
 * - while their faults hold up the program, as when the kernel must compact memory for each;
 * - while the heap does not grow, or khugepaged would fill in the pages that were given back. */
#pragma once

#include "heap/prefault.h"
#include "heap/span.h"

/* These need the page lock. */

/* For `pages` of `span`, just acquired. Returns those that will become resident with them. */
struct range backing_prepare(struct span *span, struct range pages);

/* For `pages` of `span`, about to be freed: all of them, or its tail. */
void backing_release(struct span *span, struct range pages);

void backing_limit_huge_blocks(size_t largest);
void backing_set_sparse(bool is_sparse);

void backing_end_period(void);

/* Ends a rest, as growth does. */
void backing_wake(void);

void backing_note_huge_fault(struct huge_fault fault);

/* The rest needs no lock. */

void backing_note_small_faults(size_t bytes, uint64_t cost);

/* An estimate of those bytes, idle ones too, from how the heap has grown. */
size_t backing_in_small_pages(void);

bool backing_expects_sparse(const struct span *span);

/* Faults in memory that is about to be written, for less than a fault on each page would cost. */
void backing_populate(struct range bytes);
