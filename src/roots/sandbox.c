#include "roots/sandbox.h"

#include "os/syscall.h"

#include <sys/prctl.h>

static struct {
    long mode, no_new_privileges;
    unsigned filters; /* 0 if unknown */
} at_start;

void sandbox_init(void)
{
    at_start.mode = os_syscall(SYS_prctl, PR_GET_SECCOMP);
    if (at_start.mode <= 0)
        return;
    at_start.no_new_privileges = os_syscall(SYS_prctl, PR_GET_NO_NEW_PRIVS);
    struct task_status status;
    if (task_read_status(TASK_SELF, &status))
        at_start.filters = status.seccomp_filters;
}

bool sandbox_tightened_for_caller(void)
{
    if (os_syscall(SYS_prctl, PR_GET_SECCOMP) != at_start.mode)
        return true;
    if (at_start.mode <= 0)
        return false;
    /* Counting filters takes an openat, so first look for the step that comes before adding one. */
    if (os_syscall(SYS_prctl, PR_GET_NO_NEW_PRIVS) != at_start.no_new_privileges)
        return true;
    struct task_status status;
    return task_read_status(TASK_SELF, &status) && sandbox_tightened_for(&status);
}

bool sandbox_tightened_for(const struct task_status *thread)
{
    if (at_start.mode == 0)
        return thread->seccomp_mode != 0;
    return at_start.filters != 0 && thread->seccomp_filters > at_start.filters;
}

bool sandbox_had_filter_at_start(void)
{
    return at_start.mode > 0;
}
