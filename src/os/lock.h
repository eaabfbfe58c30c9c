/* A mutex and futex calls that need no libc state. A zero-filled lock is free. */
#pragma once

#include "base/compiler.h"

#include <stdatomic.h>

#define NO_DEADLINE UINT64_MAX

/* Sleeps while `*word == expected`, until woken or `deadline` (of clock_now). May return early. */
void futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline);
void futex_wake(_Atomic uint32_t *word, int count);

void nap_until(uint64_t deadline);

enum { LOCK_FREE, LOCK_HELD, LOCK_CONTENDED };

struct lock {
    _Atomic uint32_t word;
};

/* Returns false if the deadline passed first. */
bool lock_acquire_by(struct lock *lock, uint64_t deadline);

static inline bool lock_try(struct lock *lock)
{
    uint32_t expected = LOCK_FREE;
    return atomic_compare_exchange_strong(&lock->word, &expected, LOCK_HELD);
}

static inline void lock_acquire(struct lock *lock)
{
    if (unlikely(!lock_try(lock)))
        lock_acquire_by(lock, NO_DEADLINE);
}

static inline void lock_release(struct lock *lock)
{
    if (unlikely(atomic_exchange(&lock->word, LOCK_FREE) == LOCK_CONTENDED))
        futex_wake(&lock->word, 1);
}
