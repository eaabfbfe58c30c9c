/* Finalizers, and the queue of those that are due. A block in the queue is a root. */
#pragma once

#include "collect/registry/module.h"
#include "heap/block.h"

/* May be read without the lock. */
extern HIDDEN _Atomic size_t finalizers_due;

/* Replaces the block's finalizer, even one that is due. */
int finalizers_set(struct block block, struct callback callback);

/* Its function is NULL if there is none. */
struct callback finalizers_get(struct block block);

/* Removes the next finalizer from the queue, and returns its block; NULL if none is due. */
void *finalizers_take(struct callback *callback);

void finalizers_forget(struct block block);
void finalizers_move(struct block from, struct block to);

/* These run while the world is stopped. The second completes marking again. */
void finalizers_mark_roots(void);
void finalizers_queue_unmarked(void);
