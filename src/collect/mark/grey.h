/* A slot that a word points to turns grey, and waits with the others of its span, which joins a
 * marker's queue. By the span's turn more have gathered, and they are read together, in address
 * order: far fewer misses of the caches and the TLB than in the order of their finding.
 *
 * Slots are grey only within marker_scan, and until a drain is complete. */
#pragma once

#include "collect/mark/marker.h"

/* Unlike any other mark. */
enum { GREY = 0xff };

/* Of a small span, in any state. */
struct slot_place {
    struct span *span;
    size_t index;
};

static inline uint8_t *place_mark(struct slot_place place)
{
    return slot_mark(&place.span->states[place.index]);
}

/* The groups that may have grey slots. It lies where the descriptor's own marks would, since a
 * snapshot must not write to a descriptor. Whoever makes it non-zero queues the span. */
static inline _Atomic uint64_t *grey_groups(const struct span *span)
{
    return (_Atomic uint64_t *)slot_mark((const uint8_t *)span);
}

static inline size_t grey_spans_queued(const struct marker *marker)
{
    return marker->grey.end - marker->grey.first;
}

static inline bool marker_has_work(const struct marker *marker)
{
    return marker->depth > 0 || grey_spans_queued(marker) > 0;
}

#define GREY_AREA_BYTES (256 * KIB)

/* The areas of the spans that a marker took last are in its caches, so slots there gain nothing by
 * waiting. A structure that is tangled within a few spans is then finished in one visit. */
static inline uintptr_t grey_area(const struct span *span)
{
    return span->start / GREY_AREA_BYTES;
}

static inline bool grey_is_warm(const struct marker *marker, struct slot_place place)
{
    return marker->warm_areas[grey_area(place.span) % WARM_AREAS] == grey_area(place.span);
}

/* Makes unmarked slots grey. False, having done nothing, if the queue cannot grow. */
bool grey_add(struct marker *marker, const struct slot_place *places, size_t count);

/* Marks the grey blocks of the oldest spans, and puts them on the stack: at least `bytes` of them,
 * or all. */
void grey_take(struct marker *marker, size_t bytes);

/* Empties the queue of a marker that has stopped: into another's, or else onto its own stack. */
void grey_pass_on(struct marker *from, struct marker *to);
