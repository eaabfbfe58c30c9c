/* The page allocator: hands out spans, and takes them back. */
#pragma once

#include "heap/page_map.h"
#include "os/lock.h"

/* Comes after any thread heap's lock. Everything here needs it. */
extern HIDDEN struct lock page_lock;

/* They may be read without the lock, for pacing and statistics. */
struct page_counts {
    size_t used; /* pages in small and large spans */
    size_t peak_used;
    size_t avoided;
    size_t idle;            /* free and resident */
    size_t absent_bytes;    /* of the used pages, known not to be resident */
    size_t untouched_bytes; /* the part of those in spans of big blocks; the rest is holes */
    size_t table_bytes;     /* in the descriptors that are in use, and their marks */
};

extern HIDDEN struct page_counts page_counts;

/* Places `span`, a new descriptor, on `pages` pages aligned to `alignment`
 * bytes, and makes it a span of that kind. The caller then sets its `slot_size`, and calls
 * pages_put_to_use. Fails past max_heap. */
bool pages_acquire(struct span *span, enum span_kind kind, size_t pages, size_t alignment);

struct page_history {
    /* From the first to the last page that may not be zero. Not addresses: left on the stack, the
     * end's would point to the next span's first block. */
    struct range dirty;
    bool any_absent;
};

/* Declares that `pages` of `span`, just acquired, will be written. Returns what they held. */
struct page_history pages_put_to_use(struct span *span, struct range pages);

/* Records how much of a span is known not to be resident. */
void pages_note_absent(struct span *span, size_t bytes);

/* Frees the pages of a small, large or avoided span, and its descriptor. */
void pages_release(struct span *span);

/* Changes a span's length without moving it. New pages then need pages_put_to_use. */
bool pages_resize(struct span *span, size_t pages);

/* The first span that holds or follows `page`, free runs aside; NULL if none. */
struct span *pages_next_span(size_t page);

/* While every lock is held, visits each span. The loop's body must not release it. */
#define EACH_SPAN(span)                                   \
    for (struct span * (span) = pages_next_span(0); span; \
         (span) = pages_next_span(span_pages(span).end))
