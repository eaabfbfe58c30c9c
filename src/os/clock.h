#pragma once

#include <stdint.h>
#include <time.h>

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND UINT64_C(1000000)
#define SECOND UINT64_C(1000000000)

/* Nanoseconds on the monotonic clock. */
uint64_t clock_now(void);

/* The same, as of the kernel's last tick, up to 10 ms ago. It takes no system call. */
uint64_t clock_coarse(void);

/* Nanoseconds that the process has run, on all its threads. */
uint64_t clock_processor_time(void);

static inline struct timespec clock_timespec(uint64_t nanoseconds)
{
    return (struct timespec){(time_t)(nanoseconds / SECOND), (long)(nanoseconds % SECOND)};
}
