#include "heap/walk.h"

#include "heap/locking.h"
#include "heap/pages.h"
#include "heap/thread_heap.h"

enum { SPANS_PER_BATCH = 64 };

struct thread_heap *walk_lock_owner(struct span *span)
{
    for (struct thread_heap *owner; (owner = span->owner) != NULL;) {
        heap_lock(&owner->lock);
        if (span->owner == owner)
            return owner;
        heap_unlock(&owner->lock);
    }
    return NULL;
}

static void visit_owned_spans(const struct span_walk *walk, struct span **spans, size_t count)
{
    for (size_t i = 0; i < count;) {
        struct thread_heap *owner = walk_lock_owner(spans[i]);
        if (owner == NULL) {
            i++;
            continue;
        }
        for (; i < count && spans[i]->owner == owner; i++) {
            if (walk->wants(spans[i]))
                walk->visit_owned(spans[i]);
        }
        heap_unlock(&owner->lock);
    }
}

/* Small spans wait until the page lock is free: it comes after their owners'. */
size_t walk_batch(const struct span_walk *walk, size_t *page)
{
    struct span *owned[SPANS_PER_BATCH];
    size_t count = 0, bytes = 0;
    heap_lock(&page_lock);
    for (size_t seen = 0; seen < SPANS_PER_BATCH && *page != 0; seen++) {
        struct span *span = pages_next_span(*page);
        *page = span ? span_pages(span).end : 0;
        if (span == NULL || !walk->wants(span))
            continue;
        bytes += range_size(span_range(span));
        if (span->kind == SPAN_SMALL)
            owned[count++] = span;
        else
            walk->visit_unowned(span);
    }
    heap_unlock(&page_lock);
    visit_owned_spans(walk, owned, count);
    return bytes;
}
