/* One thread's share of marking: a stack of address ranges still to be scanned, and the loops that
 * scan them. Runs while the world is stopped, also on helper threads that have no TLS. */
#pragma once

#include "base/options.h"
#include "heap/block.h"

/* Changes only while no marker runs. */
struct mark_plan {
    uint8_t mark;
    /* Every block that the program has not freed is a root, so marking one finds nothing new. */
    bool blocks_are_roots;
    bool distrusts_kinds;         /* pointer-free and typed blocks are scanned whole */
    bool skips_typed;             /* typed blocks are marked, and not scanned */
    bool records;                 /* nothing is marked: see root_copy.h */
    bool leaves_tables;           /* those of the registry, to a snapshot */
    struct marker *newly_watched; /* unless NULL, gets each SLOT_WATCHED block as it is marked */
    /* A stack could not grow: some marked blocks were never scanned. */
    _Atomic bool overflowed;
};

extern HIDDEN struct mark_plan mark_plan;

#define MARK_STACK_LIMIT (16 * GIB)

/* In the start of a stack entry: the range lies in a SLOT_TYPED block. */
enum { ENTRY_TYPED = 1 };

enum { WARM_AREAS = 16 };

/* In bytes, since the cycle began. */
struct mark_counts {
    size_t marked, scanned;
    size_t untouched, blank; /* of the marked; the second is resident, and an estimate */
    size_t wasted;           /* of those two: what huge pages make resident, or would */
};

struct span_queue {
    struct region memory; /* of pointers to spans */
    size_t first, end;
};

struct marker {
    _Alignas(ARCH_CACHE_LINE) struct region stack; /* of struct range */
    size_t depth;
    struct span_queue grey; /* see grey.h, like the next */
    uintptr_t warm_areas[WARM_AREAS];
    struct mark_counts counts;
    size_t short_walks, batches_before_walk; /* see fast_scan.c */
};

static inline struct range *marker_entries(const struct marker *marker)
{
    return (struct range *)marker->stack.start;
}

/* How far a scan reaches past a cut, since an unaligned pointer may lie across it. */
static inline size_t overhang(void)
{
    return options.align < sizeof(uintptr_t) ? sizeof(uintptr_t) : 0;
}

/* Makes room for `more` entries; on failure, notes the overflow. */
bool marker_reserve(struct marker *marker, size_t more);

void marker_push(struct marker *marker, struct range entry);

/* The same for a stack that serves as a list, to which any marker may add. */
void marker_hand_over(struct marker *list, struct range entry);

/* Queues the touched part of a block that lies in `part`, unless its kind holds no pointers. */
void marker_push_block(struct marker *marker, struct block block, struct range part);

/* Marks a live block, and queues it if it was unmarked. */
void marker_mark(struct marker *marker, struct block block);

/* Marks what a word points to, under any options. */
void marker_mark_word(struct marker *marker, uintptr_t word);

/* Marks what the words of readable, word-aligned memory point to, and queues those blocks. */
void marker_scan(struct marker *marker, struct range words);

/* Scans queued ranges: about `bytes` of them, or until none is left. */
void marker_work(struct marker *marker, size_t bytes);

/* Gives back most of the memory of a marker that has no work. */
void marker_trim(struct marker *marker);
