/* A span is a run of pages with one use: slots of one size class, one large block, or nothing.
 * Its descriptor, the slots' states and their marks all lie outside those pages. */
#pragma once

#include "heap/size_class.h"
#include "heap/slot_state.h"
#include "os/region.h"

#include <stdatomic.h>

enum {
    PAGE_SHIFT = 13,
    PAGE_BYTES = 1 << PAGE_SHIFT,
    TOUCH_GRAIN = 4096, /* the smallest kernel page */
    /* With this bound and LARGEST_SLOT, span_divide is exact. */
    SMALL_SPAN_MAX_PAGES = 16,
    /* So that one word has a bit for each group. */
    SPAN_MAX_SLOTS = 64 * GROUP_SLOTS,
};

enum span_kind {
    SPAN_UNUSED, /* the descriptor describes nothing */
    SPAN_FREE,
    SPAN_AVOIDED, /* a free page that the blacklist keeps out of use */
    SPAN_SMALL,
    SPAN_LARGE, /* one slot */
};

struct thread_heap;

/* A small span is guarded by its owner's lock, and the others by the page lock.
 *
 * A descriptor's memory stays a descriptor of the same number of groups for good, so a thread that
 * lost a race reads stale fields or zeros, never wild ones. */
struct span {
    /* Read on every free and for every pointer marked; seldom written. */
    uint64_t token; /* equals the owner's token while the owner may free without its lock */
    uintptr_t start;
    size_t slot_size;
    uint32_t reciprocal; /* 2^32 / slot_size, rounded up; 0 in a large span */
    uint32_t pages;
    struct thread_heap *_Atomic owner;
    _Atomic uint32_t swept_cycle;
    uint16_t slots;
    uint8_t groups;
    uint8_t kind; /* enum span_kind */
    struct size_class size_class;
    bool has_marks;    /* if not, all its marks are zero */
    bool has_unpadded; /* some slot may be SLOT_UNPADDED */
    bool is_altered;   /* a large span, whose pages the program has protected or advised on */
    bool is_giant;     /* a large span that gets no huge pages: see backing.h */

    _Alignas(ARCH_CACHE_LINE) struct span *previous;
    struct span *next;
    uint32_t used;          /* slots that are live, remote, or in the owner's bin */
    uint32_t absent_grains; /* known not to be resident; changes under the page lock too */
    union {
        uint64_t free_groups; /* small: covers every slot that is not used */
        size_t asked_size;    /* large: the rest of the slot holds nothing */
    };
    /* Groups with remote slots. The thread that makes it non-zero queues the span for its owner.
     * These two outlive the span, since a queue may still hold the descriptor. */
    _Atomic uint64_t remote_groups;
    struct span *next_remote;
    void *annotations;   /* for the layer above; NULL in a new descriptor, and never reset */
    bool may_have_holes; /* slots have become available since holes.c last saw it */
    bool was_taken_from; /* the same for slots that were put to use */

    _Alignas(ARCH_CACHE_LINE) uint8_t states[];
};

/* A slot's mark lies at this distance from its state, in memory that only a collection touches.
 * Marks are bytes, not bits, so that parallel markers need no atomic operation. */
#define SPAN_POOL_LIMIT (512 * GIB)
#define MARK_DISTANCE (region_reach(SPAN_POOL_LIMIT) + ARCH_HUGE_PAGE)

static inline uint8_t *slot_mark(const uint8_t *state)
{
    return (uint8_t *)state + MARK_DISTANCE;
}

/* False in a snapshot, where a store to a descriptor would copy its page. */
extern HIDDEN bool spans_note_marks;

/* Goes with every store of a mark. */
static inline void span_note_marks(struct span *span)
{
    if (unlikely(span->has_marks < spans_note_marks))
        span->has_marks = true;
}

static inline bool span_may_have_marks(const struct span *span)
{
    return span->has_marks || !spans_note_marks;
}

static inline void span_clear_marks(struct span *span)
{
    if (span->has_marks)
        __builtin_memset(slot_mark(span->states), 0, (size_t)span->groups * GROUP_SLOTS);
    span->has_marks = false;
}

static inline bool span_has_blocks(const struct span *span)
{
    return span->kind >= SPAN_SMALL;
}

static inline struct range span_range(const struct span *span)
{
    return (struct range){span->start, span->start + ((size_t)span->pages << PAGE_SHIFT)};
}

static inline uint8_t *span_group(struct span *span, size_t group)
{
    return span->states + group * GROUP_SLOTS;
}

static inline uint64_t span_group_bit(const struct span *span, const uint8_t *state)
{
    return (uint64_t)1 << ((size_t)(state - span->states) / GROUP_SLOTS);
}

/* The high half is the index of the slot that holds `address`. In a small span, the low half is
 * under `reciprocal` exactly when `address` is the slot's start. */
static inline uint64_t span_divide(const struct span *span, uintptr_t address)
{
    return (address - span->start) * span->reciprocal;
}

static inline size_t span_slot_index(const struct span *span, uintptr_t address)
{
    return span_divide(span, address) >> 32;
}

static inline uintptr_t span_slot_address(const struct span *span, size_t index)
{
    return span->start + index * span->slot_size;
}

/* A circular list, by `previous` and `next`; NULL when empty. */
static inline void span_list_append(struct span **list, struct span *span)
{
    struct span *first = *list;
    if (first == NULL) {
        *list = span->previous = span->next = span;
        return;
    }
    span->previous = first->previous;
    span->next = first;
    span->previous->next = span;
    first->previous = span;
}

static inline void span_list_remove(struct span **list, struct span *span)
{
    span->previous->next = span->next;
    span->next->previous = span->previous;
    if (*list == span)
        *list = span->next == span ? NULL : span->next;
}
