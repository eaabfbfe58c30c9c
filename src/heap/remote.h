/* Frees of blocks that another thread's heap owns. They touch neither the block nor a lock. */
#pragma once

#include "heap/thread_heap.h"

void remote_free(struct span *span, uint8_t *state);

/* Makes the slots that other threads freed available. Needs the heap's lock. */
void remote_drain(struct thread_heap *heap);

/* The same for one group, without the span's counts; returns how many slots. */
size_t remote_drain_group(uint8_t *states);

/* In a forked child, with every lock: queues the spans that the parent's other threads had flagged
 * and not yet queued. */
void remote_after_fork(void);
