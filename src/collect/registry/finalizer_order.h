/* Orders unreachable blocks by what leads to what. Only while the world is stopped. */
#pragma once

#include "heap/block.h"

/* Calls `found` for `start` and each block that it leads to, leaving out marked blocks and those
 * found since the last reset. A block comes after all that it leads to, except those that lead back
 * to it. Returns false if memory ran out. */
bool finalizer_order_search(struct block start, void (*found)(uintptr_t block, void *context),
                            void *context);

void finalizer_order_reset(void);
