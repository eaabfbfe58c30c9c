/* Visiting every span, a batch at a time, while the program runs. */
#pragma once

#include "heap/span.h"

struct span_walk {
    bool (*wants)(const struct span *span);
    void (*visit_owned)(struct span *span);   /* under its owner's lock */
    void (*visit_unowned)(struct span *span); /* under the page lock */
};

/* Visits the wanted ones among the next few spans from `*page`, which is 1 at first and becomes 0
 * at the end. Returns their bytes. The caller holds no heap lock. */
size_t walk_batch(const struct span_walk *walk, size_t *page);

/* Locks the owner of what was a small span. NULL if it has none any more. */
struct thread_heap *walk_lock_owner(struct span *span);
