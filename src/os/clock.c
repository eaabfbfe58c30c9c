#include "os/clock.h"

#include "os/syscall.h"

/* Not libc's function: libraries such as libfaketime replace it with code that allocates. */
uint64_t clock_now(void)
{
    struct timespec now = {0};
    os_syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}
