/* What the program tells the collector through cgc.h: pins, finalizers, weak links, root ranges,
 * layouts and callbacks. The collector's lock guards it, so a pause never finds a table half
 * changed.
 *
 * Every function in this folder needs that lock unless it says otherwise. Those that return an int
 * return 0 or an errno value. */
#pragma once

#include "heap/block.h"

/* Takes the collector's lock, and from then on has collections consult the registry. */
void registry_lock(void);

/* Releases it after a link or a finalizer was added, and collects if there are many new ones. */
void registry_unlock_and_pace(void);

/* Whether something is registered that needs the whole cycle in one pause, on the collecting
 * thread: code that is unsafe beside the program, or a way for the program to get at unreachable
 * blocks. */
bool registry_needs_pause(void);

/* In the other modes a block ends only when the program frees it. */
bool registry_ends_blocks(void);

/* The roots that a stop leaves to its snapshot. */
void registry_mark_tables(void);

/* Finds the block that holds `address`, unless it was freed or the sweep is about to reclaim it.
 * Needs no lock. */
bool registry_find_block(const void *address, struct block *block);

/* Before the program gets a row that names the block. A snapshot that is under way knows nothing of
 * that row, and must not end the block. */
void registry_enrol(struct block block);

/* For an address that a table holds. Rows go when their blocks do, so the block is there. */
static inline struct block registry_block(uintptr_t address)
{
    struct span *span = span_at(address);
    return block_at(span, span_slot_index(span, address));
}

/* Has the registry hear when the block is freed or moved. */
static inline void registry_watch(struct block block)
{
    if (!(*block.state & SLOT_WATCHED))
        block_change_flags(block, SLOT_WATCHED, 0);
}
