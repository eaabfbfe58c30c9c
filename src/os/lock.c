#include "os/lock.h"

#include "os/clock.h"
#include "os/syscall.h"

#include <linux/futex.h>

enum { SPINS_BEFORE_SLEEP = 100 };

void futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline)
{
    struct timespec until = clock_timespec(deadline);
    os_syscall(SYS_futex, word, FUTEX_WAIT_BITSET_PRIVATE, expected,
               deadline == NO_DEADLINE ? NULL : &until, NULL, FUTEX_BITSET_MATCH_ANY);
}

void futex_wake(_Atomic uint32_t *word, int count)
{
    os_syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, count);
}

void nap_until(uint64_t deadline)
{
    _Atomic uint32_t never_woken = 0;
    if (clock_now() < deadline)
        futex_wait(&never_woken, 0, deadline);
}

bool lock_acquire_by(struct lock *lock, uint64_t deadline)
{
    for (int spin = 0; spin < SPINS_BEFORE_SLEEP; spin++) {
        if (atomic_load(&lock->word) == LOCK_FREE && lock_try(lock))
            return true;
        arch_spin_pause();
    }
    while (atomic_exchange(&lock->word, LOCK_CONTENDED) != LOCK_FREE) {
        if (deadline != NO_DEADLINE && clock_now() >= deadline)
            return false;
        futex_wait(&lock->word, LOCK_CONTENDED, deadline);
    }
    return true;
}
