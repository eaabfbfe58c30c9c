/* The heap's locks. An atomic operation waits for every store before it, cache misses included, so
 * they are left out until the process has a second thread. The word is still set, for a signal
 * handler to see. */
#pragma once

#include "os/lock.h"

#include <sys/single_threaded.h>

static inline void heap_lock(struct lock *lock)
{
    /* Relaxed: there is no other thread, and the fence orders it for this one's handlers. */
    if (__libc_single_threaded &&
        atomic_load_explicit(&lock->word, memory_order_relaxed) == LOCK_FREE) {
        atomic_store_explicit(&lock->word, LOCK_HELD, memory_order_relaxed);
        atomic_signal_fence(memory_order_seq_cst);
    } else {
        lock_acquire(lock);
    }
}

static inline void heap_unlock(struct lock *lock)
{
    if (__libc_single_threaded) /* Release: pairs with a handler's, or a later thread's, acquire. */
        atomic_store_explicit(&lock->word, LOCK_FREE, memory_order_release);
    else
        lock_release(lock);
}
