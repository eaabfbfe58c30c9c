/* Finds out whether the program's memory can be read, without a fault. Safe in a signal handler. */
#pragma once

#include "os/syscall.h"

#include <errno.h>

/* No kernel protects memory in smaller pieces. */
enum { PROTECTION_GRAIN = 4096 };

static inline bool same_grain(uintptr_t a, uintptr_t b)
{
    return (a ^ b) < PROTECTION_GRAIN;
}

/* The kernel reads a new signal mask before it rejects what was to be done with it. */
static inline bool address_is_readable(uintptr_t address)
{
    uintptr_t word = align_down(address, sizeof word);
    return word != 0 && os_syscall(SYS_rt_sigprocmask, -1, word, NULL, sizeof word) == -EINVAL;
}

/* How many of the `size` bytes at `start` can be read. */
static inline size_t readable_length(uintptr_t start, size_t size)
{
    size_t length = 0;
    while (length < size && address_is_readable(start + length))
        length = align_up(start + length + 1, PROTECTION_GRAIN) - start;
    return min_size(length, size);
}

/* How many of the `size` bytes before `end` can be read. `size` is at most a grain. */
static inline size_t readable_before(uintptr_t end, size_t size)
{
    if (!address_is_readable(end - 1))
        return 0;
    bool is_whole = same_grain(end - size, end - 1) || address_is_readable(end - size);
    return is_whole ? size : end - align_down(end - 1, PROTECTION_GRAIN);
}
