/* How a language runtime takes part in each stop. Its code runs under the runtime lock, which the
 * collector holds around every stop, and with which the runtime can hold stops off. That lock comes
 * after the collector's. */
#pragma once

#include "collect/registry/module.h"

struct cgc_tracer;

/* The first three are called under the runtime lock. */
struct runtime_client {
    bool (*before_stop)(bool is_first); /* false skips the cycle */
    void (*after_stop)(bool has_collected);
    void (*finalizer_is_due)(void *block); /* with the allocator locked */
    void (*trace_roots)(
        struct cgc_tracer *tracer); /* in a stop, or a leak check without the lock */
    bool (*needs_pause)(void);      /* see registry_needs_pause */
    /* Its blocks share the heap with malloc's, but it takes only pointers to its own for pointers.
     */
    bool hides_malloc_blocks;
};

/* NULL, until it is set for good. */
extern HIDDEN const struct runtime_client *runtime_client;

/* For cgc_on_collection_start. As static data, it keeps its context alive. */
extern HIDDEN struct callback runtime_start_hook;

/* Around each stop of a cycle. If the first returns false, the cycle is skipped, without the
 * second.
 */
bool runtime_before_stop(bool is_first);
void runtime_after_stop(bool has_collected);

/* The rest does not need the collector's lock. */

/* False, with nothing done, if this thread has it already. */
bool runtime_lock(void);
void runtime_unlock(void);

/* If so, this thread may hold the collector's lock, or its holder may be waiting for this thread.
 */
bool runtime_lock_is_mine(void);

void runtime_lock_after_fork(void);
