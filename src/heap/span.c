/* The pool of span descriptors. */
#include "heap/span.h"

#include "base/assert.h"
#include "os/region.h"

#include <string.h>

/* The pool starts this far before its first huge page, so that a small heap does not pay for
 * one. */
#define SMALL_PAGE_PART (512 * KIB)

static struct region descriptors = {.limit = SPAN_POOL_LIMIT, .huge_from = ARCH_HUGE_PAGE};
/* No huge pages: marks are first touched in a pause, where such a fault can take milliseconds. */
static struct region marks = {.limit = SPAN_POOL_LIMIT};
static size_t pool_end = ARCH_HUGE_PAGE - SMALL_PAGE_PART;
static struct span *spare[SPAN_MAX_SLOTS / GROUP_SLOTS + 1];

void span_pool_init(void)
{
    region_place(&descriptors);
    region_place(&marks);
    REQUIRE(marks.start == descriptors.start + MARK_DISTANCE);
}

void span_pool_use_huge_pages(bool huge)
{
    region_use_huge_pages(&descriptors, huge);
}

struct span *span_new(size_t groups)
{
    struct span *span = spare[groups];
    if (span) {
        spare[groups] = span->next;
        return span;
    }
    size_t end = pool_end + sizeof *span + groups * GROUP_SLOTS;
    if (!region_grow(&descriptors, end) || !region_grow(&marks, end))
        return NULL;
    span = (struct span *)(descriptors.start + pool_end);
    span->groups = (uint8_t)groups;
    pool_end = end;
    return span;
}

void span_delete(struct span *span)
{
    CHECK(span->owner == NULL && span->token == 0 && !span->has_marks);
    span->kind = SPAN_UNUSED;
    span->next = spare[span->groups];
    spare[span->groups] = span;
}

void span_pool_clear_marks(void)
{
    if (marks.size > 0 && !memory_discard(region_range(&marks)))
        memset(marks.start, 0, marks.size);
}
