/* The blocks that a walk of the graph has yet to visit. One walk at a time, with the world stopped.
 */
#pragma once

#include "heap/block.h"

/* False if out of memory. */
bool worklist_push(struct block block);
bool worklist_pop(struct block *block);

/* Gives the memory back. */
void worklist_clear(void);
