/* Runs while the world is stopped. */
#include "roots/residency.h"

#include "os/proc/file.h"
#include "os/syscall.h"
#include "roots/sandbox.h"
#include "roots/survey.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>

/* Reading this much blindly costs less than a trial, which may leave a line in the kernel's log. */
#define NOT_WORTH_A_TRIAL (4 * MIB)

static enum { UNTRIED, SURVIVED, FATAL } trial;

/* The first child after unshare would be a namespace's init, and take the namespace with it. Such
 * a namespace has no link yet. */
static bool awaits_first_child(void)
{
    char name[32];
    return os_syscall(SYS_readlinkat, AT_FDCWD, PROC_SELF "ns/pid", name, sizeof name) > 0 &&
           os_syscall(SYS_readlinkat, AT_FDCWD, PROC_SELF "ns/pid_for_children", name,
                      sizeof name) < 0;
}

/* The child sends no signal when it ends, dumps no core, and is hidden from debuggers. It gets no
 * copies of the descriptors: closing one may wait for a FUSE server among the stopped threads. */
static bool child_survives(void)
{
    long child = os_syscall(SYS_clone, CLONE_FILES | CLONE_UNTRACED);
    if (child == 0) {
        os_syscall(SYS_prctl, PR_SET_DUMPABLE, 0);
        os_syscall(SYS_exit_group, os_syscall(SYS_mincore, 0, 0, NULL) != 0);
    }
    int status = -1;
    while (child > 0 && os_syscall(SYS_wait4, child, &status, __WCLONE, NULL) == -EINTR) {
    }
    return status == 0;
}

bool residency_may_be_asked(struct range pages)
{
    if (!sandbox_had_filter_at_start())
        return true;
    /* A fork may wait for the thread that serves a userfaultfd, which is stopped. */
    if (trial == UNTRIED && range_size(pages) > NOT_WORTH_A_TRIAL && !awaits_first_child() &&
        !survey_may_have_fault_handler())
        trial = child_survives() ? SURVIVED : FATAL;
    return trial == SURVIVED;
}
