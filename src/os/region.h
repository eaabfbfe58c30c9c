/* All memory that cgc maps, for blocks and for its own tables. None of it is a root.
 *
 * A region is a stretch of addresses that never moves and is mapped only as far as it has grown.
 * Nothing is reserved ahead, so `ulimit -v`, strict overcommit and mlockall see only what is in
 * use. Regions lie at a random place in a part of the address space that the kernel fills last.
 * Every function here is lock-free; one region has one user at a time. */
#pragma once

#include "os/arch/facts.h"

#include <stdatomic.h>

/* Define one as `static struct region name = {.limit = ...};`. All limits together, besides the
 * heap's, must stay under 2 TiB. */
struct region {
    size_t limit;
    size_t huge_from;    /* unless 0: past this many bytes, it may use huge pages */
    bool small_pages;    /* for now, it does not */
    bool is_shared;      /* with forked children */
    char *start;         /* NULL until it is placed */
    _Atomic size_t size; /* the bytes mapped so far, zero-filled at first */
    struct region *next;
};

/* Set when the first region is placed. */
extern HIDDEN _Atomic unsigned region_shrinkage;

/* What a limit comes to here. In an address space of under 44 bits, the large ones shrink with it.
 */
static inline size_t region_reach(size_t limit)
{
    if ((int)ARCH_FEWEST_ADDRESS_BITS >= ARCH_ADDRESS_BITS || limit < 8 * GIB)
        return limit;
    /* Relaxed: every store has the same value, and one comes before any region has an address. */
    return limit >> atomic_load_explicit(&region_shrinkage, memory_order_relaxed);
}

/* Gives the region its address, aligned to a huge page. region_grow does so when needed. */
void region_place(struct region *region);

/* Maps the region up to at least `size` bytes. Returns false past its limit or out of memory. */
bool region_grow(struct region *region, size_t size);

/* For later faults. True at first, past `huge_from`. Returns whether it is a change. */
bool region_use_huge_pages(struct region *region, bool huge);

/* The same for a part, until the next change for the whole. */
void region_advise(const struct region *region, struct range part, bool huge);

/* Maps the whole kernel pages of a part afresh: without their contents, protection or advice. */
void region_renew(const struct region *region, struct range part);

/* Unmaps all past `size`, a multiple of 64 KiB. */
void region_shrink(struct region *region, size_t size);

/* Returns the memory past `kept_size` to the kernel. It stays mapped, with unspecified contents. */
void region_discard(struct region *region, size_t kept_size);

/* All placed regions, linked by `next`, in no order. */
const struct region *region_list(void);

static inline struct range region_range(const struct region *region)
{
    return (struct range){(uintptr_t)region->start, (uintptr_t)region->start + region->size};
}

/* Returns whole kernel pages to the kernel. True if they now read as zeros. */
bool memory_discard(struct range pages);

/* The same for the whole kernel pages within any range. */
void memory_discard_within(struct range bytes);

/* Faults in the whole kernel pages of a range, for writing. False before Linux 5.14. */
bool memory_populate(struct range bytes);

/* Whether the kernel has that call. */
bool memory_can_populate(void);

/* Whether regions may use huge pages: by the options, and by their size. */
bool memory_has_huge_pages(void);

/* Puts split huge pages together again, if the kernel can (Linux 6.1). */
void memory_collapse(struct range huge_pages);

/* Nanoseconds for a small page's fault, timed at the first call; and the process's faults so far.
 */
uint64_t memory_fault_cost(void);
size_t memory_fault_count(void);

/* Ends the calls that only save time, before a seccomp filter that might kill for them. */
void memory_forbid_advice(void);
bool memory_takes_advice(void);
