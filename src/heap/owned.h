/* The small spans that a thread heap owns. Everything here needs that heap's lock. */
#pragma once

#include "heap/thread_heap.h"

/* Gives the heap a new span with room; false if out of memory. */
bool owned_add_span(struct thread_heap *heap, struct size_class size_class);

/* The same, but all of its slots count as used: the caller makes them live, or returns them. */
struct span *owned_add_used_span(struct thread_heap *heap, struct size_class size_class);

/* Before the heap grows, looks for memory that idle and finished threads are sitting on. */
void owned_tend_others(struct thread_heap *heap, struct size_class size_class);

/* Writes `count` available slots of `span`, lowest first. An available slot could also be one that
 * is in the bin, so the bin must hold none of this span's. */
void owned_take_slots(struct span *span, struct free_slot *entry, size_t count);

/* Counts slots in `groups` that have become available. May release the span. */
void owned_return_slots(struct span *span, size_t count, uint64_t groups);
