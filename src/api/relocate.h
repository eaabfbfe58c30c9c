/* The copy that realloc makes. */
#pragma once

#include "heap/block.h"

/* Whether the block's successor must come zeroed. */
bool relocate_needs_zeros(struct block from);

/* Gives the successor the count or the identity hash, if the block has one. */
void relocate_side_word(struct block from, const void *to);

/* Copies `size` bytes, the weak links among them, and the side word. `is_zeroed` says whether `to`
 * came so. With `may_discard`, `from` loses its contents. */
void relocate(struct block from, char *to, size_t size, bool is_zeroed, bool may_discard);
