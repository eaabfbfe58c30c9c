/* The pool of span descriptors. Needs the page lock. */
#pragma once

#include "heap/span.h"

void span_pool_init(void);

/* A new descriptor is SPAN_UNUSED. NULL means out of memory. */
struct span *span_new(size_t groups);
void span_delete(struct span *span);

/* Gives the kernel the memory of unused descriptors and their marks. */
void span_pool_purge(void);

/* The same, if the pool's huge pages are a burden on a heap of that size. */
void span_pool_fit(size_t heap_bytes);

/* Faults in the marks of new descriptors. In a pause that would cost more, and hold every thread.
 */
void span_pool_prepare_marks(void);

/* Gives their memory back. Every mark must be zero. */
void span_pool_drop_marks(void);

/* In a snapshot: gives it marks of its own, all zero, and no longer notes which spans have any. */
void span_pool_renew_marks(void);

struct range span_pool_range(void);

/* The part of the pool that has huge pages. */
struct range span_pool_huge_descriptors(void);
