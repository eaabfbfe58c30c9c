/* Blocks that are roots until they are freed, since their only pointer may be where no scan can
 * see it. Everything here but heap_each_kept is lock-free and safe in a signal handler. */
#pragma once

#include "heap/block.h"

/* A cheap first test of any word. */
static inline bool heap_may_contain(uintptr_t word)
{
    return page_of(without_tag(word)) < page_map.horizon;
}

/* If `word` points into a live block (tag bits allowed), keeps that block. Ignores other words. */
void heap_keep_until_freed(uintptr_t word);

void heap_keep_block(struct block block);

/* Needs every lock. */
void heap_each_kept(void (*visit)(struct block block));
