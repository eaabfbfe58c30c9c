/* Blocks whose only pointer may be where no scan can see it. */
#pragma once

#include <stdint.h>

/* If `word` points into a live block (tag bits allowed), that block is a root until it is freed.
 * Any other word is ignored. Lock-free and safe in a signal handler. */
void heap_keep_until_freed(uintptr_t word);
