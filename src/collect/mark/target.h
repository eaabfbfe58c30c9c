/* Which blocks a word keeps alive: the rule in plain form. fast_scan.c has the fast form of its
 * common case. */
#pragma once

#include "heap/block.h"

/* A word can point into one block and just past the end of an unpadded one. */
enum { MOST_TARGETS = 2 };

/* Stores the live blocks that `word` points to, and returns how many. */
size_t targets_of(uintptr_t word, struct block targets[MOST_TARGETS]);

/* Whether the word's tag, if it has one, lets it keep the block that it points into. */
bool target_is_within_reach(uintptr_t word, struct block block);
