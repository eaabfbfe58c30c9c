/* Finalizers, and the queue of those that are due. A block in the queue is a root. */
#pragma once

#include "collect/registry/module.h"
#include "heap/block.h"

/* May be read without the lock. */
extern HIDDEN _Atomic size_t finalizers_due;

/* When an unreachable block's finalizer is due. The first is cgc.h's, and the others Boehm's. */
enum finalizer_order {
    ORDER_SORTED,         /* at once, and before those that it leads to */
    ORDER_NONE,           /* at once */
    ORDER_HOLDING,        /* it keeps all that it leads to until it has run, even itself */
    ORDER_HOLDING_OTHERS, /* the same, but for its own pointers to itself */
    ORDER_LAST,           /* as ORDER_HOLDING, and only once no other due block leads to it */
};

/* Replaces the block's finalizer, even one that is due. */
int finalizers_set(struct block block, struct callback callback, enum finalizer_order order);

/* Its function is NULL if there is none. */
struct callback finalizers_get(struct block block);

/* Removes the next finalizer from the queue, and returns its block; NULL if none is due. */
void *finalizers_take(struct callback *callback);

size_t finalizers_count(void);
size_t finalizers_bytes(void); /* of their rows */

/* For those that a snapshot found: the first spares the last a long search, and returns whether it
 * has more to do. The second is false if out of memory. */
bool finalizers_index_some(size_t bytes);
bool finalizers_make_room(size_t count);
void finalizers_queue(uintptr_t block);

/* Makes them all due, reachable or not. */
int finalizers_queue_all(void);

void finalizers_forget(struct block block);
void finalizers_move(struct block from, struct block to);

/* The rest runs while the world is stopped, or in a snapshot. */

/* As finalizers_move, and a context in the block goes with it. */
void finalizers_follow(struct block from, struct block to);

void finalizers_mark_roots(void);

/* Completes marking again. Returns the part of the queue that is new, as the blocks' addresses. */
struct range finalizers_queue_unmarked(void);
void finalizers_announce(struct range blocks); /* to the runtime */
