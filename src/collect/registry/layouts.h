/* The layouts of typed blocks. Each is stored once and for good, since blocks point to it. */
#pragma once

#include "heap/block.h"

/* Takes valid byte offsets into a type of `words` words. NULL means out of memory. */
const struct block_layout *layouts_intern(size_t words, const size_t *offsets, size_t count);
