/* The page allocator: hands out spans, and takes them back. */
#pragma once

#include "heap/page_map.h"
#include "os/lock.h"

/* Comes after any thread heap's lock. Everything here needs it. */
extern HIDDEN struct lock page_lock;

/* In pages. They may be read without the lock, for pacing and statistics. */
struct page_counts {
    size_t used; /* in small and large spans */
    size_t peak_used;
    size_t avoided;
    size_t idle; /* free and dirty */
};

extern HIDDEN struct page_counts page_counts;

/* Places `span`, a new descriptor, on `pages` pages aligned to `alignment` bytes, and makes it a
 * span of that kind. The caller then calls pages_make_dirty. Fails past max_heap. */
bool pages_acquire(struct span *span, enum span_kind kind, size_t pages, size_t alignment);

/* Declares that pages just acquired will be written. Returns whether any was clean. */
bool pages_make_dirty(struct range pages);

/* Frees the pages of a small, large or avoided span, and its descriptor. */
void pages_release(struct span *span);

/* Changes a span's length without moving it. */
bool pages_resize(struct span *span, size_t pages);

/* The first span that holds or follows `page`, free runs aside; NULL if none. */
struct span *pages_next_span(size_t page);

/* While every lock is held, visits each span. The loop's body must not release it. */
#define EACH_SPAN(span)                                   \
    for (struct span * (span) = pages_next_span(0); span; \
         (span) = pages_next_span(span_pages(span).end))
