/* Which pages of big blocks the program has touched. The rest hold nothing, and reading them would
 * cost a page fault each.
 *
 * A page of a span with big slots is "unseen" from the time the span is made until the kernel says
 * that it holds data. Only in a stop that has asked does unseen mean untouched. */
#pragma once

#include "heap/page_map.h"

/* From this size on, a slot can hold a whole kernel page. */
enum { LEAST_SPARSE_SLOT = 2 * TOUCH_GRAIN };

static inline bool span_may_be_sparse(const struct span *span)
{
    return span->slot_size >= LEAST_SPARSE_SLOT;
}

/* For the grains that `bytes` meets. Needs the page lock. */
void touched_set_unseen(struct range bytes, bool unseen);

/* The first stretch of `bytes` that is unseen, or that is not; empty, at the end, if none. */
struct range touched_find(struct range bytes, bool unseen);

size_t touched_count_unseen(struct range bytes);

/* Whether the readable kernel page at this address is all zeros. */
bool touched_page_is_blank(uintptr_t page);
