/* What the scenarios about roots share. */
#pragma once

#include "support/filter.h"
#include "support/scenario.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

enum { PAGE = LARGEST_PAGE, STATUS_UNSUPPORTED = 77, NOBODY = 65534, INSTALL_GUARD = 102 };

/* For what this machine or user cannot do. */
#define NEEDS(condition) ((condition) ? (void)0 : _exit(STATUS_UNSUPPORTED))

/* Enough for several collections. */
HELPER void churn(void)
{
    leak_mib(3);
}

HELPER void hold_in(void **slots)
{
    make_blocks(slots);
    churn();
    check_blocks(slots);
}

HELPER void *map_pages(size_t size, int flags, int fd)
{
    void *pages =
        mmap(NULL, size, PROT_READ | PROT_WRITE, flags | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0);
    MUST(pages != MAP_FAILED);
    return pages;
}

/* Complemented pointers keep nothing alive, so they can tell whether their blocks were kept. */
HELPER void disguise(void *const *slots, uintptr_t *disguised)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        disguised[id] = ~(uintptr_t)slots[id];
}

/* A stale word may keep one or two. */
HELPER void check_reclaimed(const uintptr_t *disguised)
{
    int intact = 0;
    for (int id = 0; id < BLOCK_COUNT; id++)
        intact += ((const char *)~disguised[id])[BLOCK_SIZE / 2] == 1 + id;
    MUST(intact <= BLOCK_COUNT / 8);
}

/* Passes no wrapper. */
HELPER long raw_syscall(long number, long a, long b, long c, long d)
{
    return opaque_call(number, (long[6]){a, b, c, d});
}

/* Makes the system call `number` end in `verdict`, for this thread and those that it starts. */
HELPER void install_filter(unsigned number, unsigned verdict)
{
    NEEDS(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    NEEDS(raw_syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0,
                      (long)filter_for_call(number, verdict), 0) == 0);
}

HELPER void expect_success_of(pid_t child)
{
    int status;
    MUST(waitpid(child, &status, 0) == child && status == 0);
}

/* A holder runs in a second thread. It calls `stand_by` once its pointers are in place, or sets
 * `standing` and watches `dismissed` itself. */
static atomic_int standing, dismissed;

HELPER void await_flag(const atomic_int *flag)
{
    while (!*flag)
        usleep(500);
}

HELPER void stand_by(void)
{
    wipe_dead_frames();
    standing++;
    await_flag(&dismissed);
}

HELPER void churn_while_held(void)
{
    await_flag(&standing);
    churn();
    dismissed = true;
}

HELPER void churn_beside(void *(*holder)(void *))
{
    standing = dismissed = false;
    pthread_t thread = start_thread(holder, NULL);
    churn_while_held();
    MUST(pthread_join(thread, NULL) == 0);
}

HELPER void *hold_on_stack(void *unused)
{
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    stand_by();
    check_blocks(slots);
    return unused;
}
