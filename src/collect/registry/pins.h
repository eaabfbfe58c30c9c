/* Blocks that are roots for a while. Pins are counted; SLOT_KEPT is for good. */
#pragma once

#include "heap/block.h"

int pins_add(struct block block);
int pins_remove(struct block block);

void pins_forget(struct block block);
void pins_move(struct block from, struct block to);

/* While the world is stopped. */
void pins_mark(void);
