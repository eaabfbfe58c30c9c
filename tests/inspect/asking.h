/* For scenario programs that have themselves checked: $ASK runs with their id in $TARGET. */
#pragma once

#include "inspect/losing.h"

#include <errno.h>
#include <poll.h>

/* The descriptor reads as ended once $ASK is done. */
HELPER int start_asking(void)
{
    int ends[2];
    char target[16];
    snprintf(target, sizeof target, "%d", getpid());
    MUST(pipe(ends) == 0 && setenv("TARGET", target, 1) == 0);
    if (fork() == 0) {
        unsetenv("LD_PRELOAD");
        unsetenv("CGC_OPTIONS");
        execl("/bin/sh", "sh", "-c", "eval $ASK", NULL);
        _exit(127);
    }
    close(ends[1]);
    return ends[0];
}

HELPER void await_asker(void)
{
    struct pollfd asking = {.fd = start_asking()};
    errno = 0;
    MUST(poll(&asking, 1, 100000) == 1 && errno == 0);
}
