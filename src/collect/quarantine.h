/* What free does in the protect and ignore-free modes: the block waits for a collection to find
 * that nothing points to it. */
#pragma once

#include "heap/block.h"

/* False if the block was already freed. It comes in parts, since those travel in registers. */
bool quarantine_add(struct span *span, uint8_t *state_byte, void *address);
