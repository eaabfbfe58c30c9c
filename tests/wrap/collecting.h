/* A thread that causes collections for as long as a scenario runs. */
#pragma once

#include "support/scenario.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <time.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Each round leaks more than the tests' collect_every. */
static atomic_int collecting_rounds;

HELPER void *keep_collecting(void *unused)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    for (;; collecting_rounds++) {
        leak_mib(1);
        usleep(200);
    }
    return unused;
}

HELPER void start_collecting(void)
{
    start_thread(keep_collecting, NULL);
}

HELPER void await_collections(int count)
{
    for (int goal = collecting_rounds + count + 1; collecting_rounds < goal;)
        usleep(1000);
}

HELPER void catch_signal(int signal, void (*handler)(int), int flags)
{
    MUST(sigaction(signal, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL) ==
         0);
}

/* libc's way with errors, in the kernel's form. */
#define LIBC(call)                                \
    ({                                            \
        long libc_result = (call);                \
        libc_result == -1 ? -errno : libc_result; \
    })
