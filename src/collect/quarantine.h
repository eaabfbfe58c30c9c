/* What free does in the protect and ignore-free modes: the block waits for a collection to find
 * that nothing points to it. */
#pragma once

#include "heap/block.h"

/* False if the block was already freed. */
bool quarantine_add(struct block block);

/* The same in the protect mode for a plain small block in a swept span, from its address alone.
 * Anything else gives false. */
bool quarantine_try_protect(void *address);

/* realloc for such a block. NULL sends the caller to its slow path. */
void *quarantine_try_resize(void *address, size_t size);

/* Starts the count towards max_quarantine afresh. */
void quarantine_note_collection(void);
