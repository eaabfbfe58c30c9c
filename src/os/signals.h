/* Holding the program's signal handlers off while cgc has locks that they might need. */
#pragma once

#include "os/syscall.h"

#include <signal.h>

/* Returns the mask to restore. glibc's two internal signals, 32 and 33, are left as they are: it
 * needs them, and 33 also stops this thread for another's collection. */
static inline uint64_t signals_block(void)
{
    uint64_t blocked = ~((uint64_t)3 << 31), previous = 0;
    os_syscall(SYS_rt_sigprocmask, SIG_BLOCK, &blocked, &previous, sizeof blocked);
    return previous;
}

static inline void signals_restore(uint64_t mask)
{
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
}
