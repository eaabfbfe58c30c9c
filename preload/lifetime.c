/* Exits that run no handler, and the order of fork handlers. */
#include "api/process.h"
#include "os/syscall.h"
#include "preload/wrap/next.h"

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

/* What pthread_atfork calls. Starting the library registers its own handlers first. */
WRAPPER int __register_atfork(void (*before)(void), void (*in_parent)(void), void (*in_child)(void),
                              void *module)
{
    process_start();
    return NEXT(__register_atfork)(before, in_parent, in_child, module);
}
