/* The heap's addresses, and the tables that have an entry for each of its pages. */
#pragma once

#include "heap/span.h"
#include "os/region.h"

/* The horizon lies more than this many pages past the mapped heap. */
enum { LEAST_HORIZON_LEAD = 64 };

/* Page 0 is never used: `base` itself is seen as a root. */
struct page_map {
    uintptr_t base;
    /* The tables reach this many pages: well past the mapped heap, so that the blacklist can learn
     * about addresses before the heap grows over them. It never shrinks. */
    size_t horizon;
    /* Every page of a small or large span names it. A free span is named by its first and last
     * page only; the rest, and the pages past the last span, are NULL. */
    struct span **spans;
    uint64_t *resident;  /* pages that may be */
    uint64_t *dirty;     /* those of them that may not be zero */
    uint64_t *unseen;    /* a bit for each TOUCH_GRAIN: see touched.h */
    uint64_t *reclaimed; /* pages where the collector has ever reclaimed a block */
    uint64_t *kept;      /* first pages of spans that may have SLOT_KEPT blocks */
    uint64_t *huge;      /* pages that last came in as part of a huge one */
    uint8_t *blacklist;  /* when a stray word last pointed there */
};

extern HIDDEN struct page_map page_map;
extern HIDDEN struct region heap_region;

void page_map_init(void);

/* Maps the heap up to at least `pages`. Needs the page lock. */
bool page_map_grow(size_t pages);

static inline size_t page_of(uintptr_t address)
{
    return (address - page_map.base) >> PAGE_SHIFT;
}

static inline uintptr_t page_address(size_t page)
{
    return page_map.base + (page << PAGE_SHIFT);
}

static inline struct range addresses_of(struct range pages)
{
    return (struct range){page_address(pages.start), page_address(pages.end)};
}

static inline size_t pages_for(size_t bytes)
{
    return (bytes + PAGE_BYTES - 1) >> PAGE_SHIFT;
}

static inline struct range span_pages(const struct span *span)
{
    size_t first = page_of(span->start);
    return (struct range){first, first + span->pages};
}

/* Takes any address. */
static inline struct span *span_at(uintptr_t address)
{
    size_t page = page_of(address);
    return likely(page < page_map.horizon) ? page_map.spans[page] : NULL;
}

/* For a walk in address order: the entry at `*page`, which moves past it. Each step depends on the
 * descriptor before, so a later one is fetched meanwhile. */
static inline struct span *page_map_step(size_t *page)
{
    __builtin_prefetch(page_map.spans[*page + LEAST_HORIZON_LEAD]);
    struct span *span = page_map.spans[*page];
    *page = span ? span_pages(span).end : *page + 1;
    return span;
}

static inline void page_map_assign(struct range pages, struct span *span)
{
    struct span **spans = page_map.spans;
    for (size_t page = pages.start; page < pages.end; page++)
        spans[page] = span;
}

/* Programs keep tags in the bits above an address. */
static inline uintptr_t without_tag(uintptr_t word)
{
    return word & (((uintptr_t)1 << ARCH_ADDRESS_BITS) - 1);
}

/* A pointer that the program gives back, without a tag that the processor ignores. Another
 * allocator's keeps its own. */
static inline void *without_ignored_tag(const void *pointer)
{
    uintptr_t address = (uintptr_t)pointer << ARCH_IGNORED_TAG_BITS >> ARCH_IGNORED_TAG_BITS;
    return address != (uintptr_t)pointer && span_at(address) ? (void *)address : (void *)pointer;
}
