/* Large blocks: each has a span of its own. */
#pragma once

#include "heap/span.h"

/* `slot_size` includes any spare byte. NULL means out of memory. */
void *large_allocate(size_t slot_size, size_t alignment, bool zeroed);

/* False if another thread freed the block first. */
bool large_free(struct span *span);

/* The same, for a caller that has the page lock. */
void large_release(struct span *span);

/* glibc unmaps a big block when it is freed, so programs get away with freeing one that has a guard
 * page, or advice such as MADV_WIPEONFORK. Once a change at `address` is noted, the block's pages
 * are mapped afresh when they are freed. The second makes them writable before that. */
void large_note_alteration(uintptr_t address);
void large_restore_protection(struct span *span);

/* Changes the slot's size without moving it. */
bool large_resize(struct span *span, size_t slot_size);
