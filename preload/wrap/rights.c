#include "preload/wrap/rights.h"

#include "os/helper.h"
#include "os/syscall.h"
#include "preload/wrap/next.h"
#include "preload/wrap/symbols.h"

#include <grp.h>
#include <linux/capability.h>
#include <linux/close_range.h>
#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { LANDLOCK_RESTRICT_SELF = 446 }; /* older headers lack it */

int capset(cap_user_header_t header, const struct __user_cap_data_struct *sets);

/* The program reaches the wrappers if the library exports its names ahead of libc's. */
__attribute__((constructor)) static void allow_helper(void)
{
    if (object_defining(object_first(), object_libc(), "cgc_collect"))
        helper_allow();
}

static bool hold_if(bool condition)
{
    if (condition)
        helper_hold();
    return condition;
}

bool rights_begin_syscall(long number, const uintptr_t arguments[6])
{
    switch (number) {
    case SYS_prctl:
        return rights_begin_prctl((int)arguments[0]);
    case SYS_wait4:
    case SYS_waitid:
        helper_before_wait((int)arguments[number == SYS_wait4 ? 2 : 3]);
        return false;
    case SYS_close_range:
        return hold_if(arguments[2] & CLOSE_RANGE_UNSHARE);
    case SYS_exit: /* or the last thread, whose status counts, would be the helper */
        rights_end(hold_if(helper_is_running()));
        return false;
    case SYS_setuid:
    case SYS_setgid:
    case SYS_setreuid:
    case SYS_setregid:
    case SYS_setresuid:
    case SYS_setresgid:
    case SYS_setfsuid:
    case SYS_setfsgid:
    case SYS_setgroups:
    case SYS_capset:
    case LANDLOCK_RESTRICT_SELF:
    case SYS_unshare:
    case SYS_setns:
    case SYS_execve:
    case SYS_execveat:
    case SYS_exit_group:
        return hold_if(true);
    default:
        return false;
    }
}

bool rights_begin_prctl(int option)
{
    return hold_if(option == PR_CAPBSET_DROP || option == PR_CAP_AMBIENT ||
                   option == PR_SET_SECUREBITS || option == PR_SET_NO_NEW_PRIVS ||
                   option == PR_SET_DUMPABLE);
}

void rights_end(bool holds_helper)
{
    if (holds_helper)
        helper_release();
}

#define WITHOUT_HELPER(function, parameters, ...) \
    WRAPPER int function parameters               \
    {                                             \
        helper_hold();                            \
        int result = NEXT(function)(__VA_ARGS__); \
        helper_release();                         \
        return result;                            \
    }

WITHOUT_HELPER(setuid, (uid_t user), user)
WITHOUT_HELPER(setgid, (gid_t group), group)
WITHOUT_HELPER(seteuid, (uid_t user), user)
WITHOUT_HELPER(setegid, (gid_t group), group)
WITHOUT_HELPER(setfsuid, (uid_t user), user)
WITHOUT_HELPER(setfsgid, (gid_t group), group)
WITHOUT_HELPER(setreuid, (uid_t real, uid_t effective), real, effective)
WITHOUT_HELPER(setregid, (gid_t real, gid_t effective), real, effective)
WITHOUT_HELPER(setresuid, (uid_t real, uid_t effective, uid_t saved), real, effective, saved)
WITHOUT_HELPER(setresgid, (gid_t real, gid_t effective, gid_t saved), real, effective, saved)
WITHOUT_HELPER(setgroups, (size_t count, const gid_t *groups), count, groups)
WITHOUT_HELPER(initgroups, (const char *user, gid_t group), user, group)
WITHOUT_HELPER(capset, (cap_user_header_t header, const struct __user_cap_data_struct *sets),
               header, sets)

/* The helper would keep the old table of descriptors, and their locks. */
WRAPPER int close_range(unsigned first, unsigned last, int flags)
{
    bool holds_helper = hold_if(flags & CLOSE_RANGE_UNSHARE);
    int result = NEXT(close_range)(first, last, flags);
    rights_end(holds_helper);
    return result;
}
