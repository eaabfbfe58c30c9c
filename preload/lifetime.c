/* Exits that run no handler, and the order of fork handlers. */
#include "api/process.h"
#include "inspect/ending.h"
#include "os/syscall.h"
#include "preload/wrap/next.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

EXPORT void _exit(int status)
{
    status = process_finish(status);
    for (;;)
        os_syscall(SYS_exit_group, status);
}

EXPORT void _Exit(int status)
{
    _exit(status);
}

static int detach_streams(void)
{
    int null = open("/dev/null", O_RDWR);
    if (null < 0)
        return -1;
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        dup2(null, stream);
    if (null > STDERR_FILENO)
        close(null);
    return 0;
}

/* libc's ends the parent by an _exit of its own, which cannot be replaced. */
WRAPPER int daemon(int keeps_folder, int keeps_streams)
{
    if (!ending_owes_output())
        return NEXT(daemon)(keeps_folder, keeps_streams);
    pid_t child = fork();
    if (child > 0)
        _exit(0);
    if (child < 0 || setsid() < 0)
        return -1;
    if (!keeps_folder)
        (void)!chdir("/");
    return keeps_streams ? 0 : detach_streams();
}

/* What pthread_atfork calls. Starting the library registers its own handlers first. */
WRAPPER int __register_atfork(void (*before)(void), void (*in_parent)(void), void (*in_child)(void),
                              void *module)
{
    process_start();
    return NEXT(__register_atfork)(before, in_parent, in_child, module);
}
