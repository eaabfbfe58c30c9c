/* The copy that realloc makes. */
#pragma once

#include "heap/block.h"

/* Whether the block's successor must come zeroed. */
bool relocate_needs_zeros(struct block from);

/* Copies `size` bytes, and the weak links among them. `is_zeroed` says whether `to` came so. With
 * `may_discard`, `from` loses its contents. */
void relocate(struct block from, char *to, size_t size, bool is_zeroed, bool may_discard);
