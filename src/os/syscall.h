/* Raw system calls. They return -errno on failure, leave errno alone, are no cancellation points,
 * and bypass the wrappers in preload/. */
#pragma once

#include "os/arch/cpu.h"

#include <sys/auxv.h>
#include <sys/syscall.h>

#define SYSCALL_ARGUMENTS(number, a, b, c, d, e, f, ...) \
    number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f)

/* os_syscall(SYS_close, fd): a number and up to six arguments. */
#define os_syscall(...) arch_syscall(SYSCALL_ARGUMENTS(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0))

static inline int os_thread_id(void)
{
    return (int)os_syscall(SYS_gettid);
}

static inline int os_process_id(void)
{
    return (int)os_syscall(SYS_getpid);
}

static inline size_t os_page_size(void)
{
    return getauxval(AT_PAGESZ);
}
