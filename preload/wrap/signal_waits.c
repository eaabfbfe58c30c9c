/* Calls that accept signals. sigfillset leaves the stop signal out, but memset does not, and libc
 * passes the set on as it is. */
#include "preload/wrap/handed_over.h"
#include "preload/wrap/noted.h"
#include "roots/stop_signal.h"

#include <signal.h>
#include <sys/signalfd.h>

/* The kernel reads the first word only. An unreadable set is for it to refuse. */
static const sigset_t *without_stop_signal(const sigset_t *set, sigset_t *copy)
{
    if (!argument_is_readable(set, sizeof set->__val[0]) || !(set->__val[0] & STOP_SIGNAL_BIT))
        return set;
    *copy = (sigset_t){{set->__val[0] & ~STOP_SIGNAL_BIT}};
    return copy;
}

WRAPPER int sigtimedwait(const sigset_t *set, siginfo_t *details, const struct timespec *timeout)
{
    sigset_t copy;
    set = without_stop_signal(set, &copy);
    return NOTED(SYS_rt_sigtimedwait, set, details, start_if(timeout),
                 NEXT(sigtimedwait)(set, details, timeout));
}

WRAPPER int sigwaitinfo(const sigset_t *set, siginfo_t *details)
{
    sigset_t copy;
    set = without_stop_signal(set, &copy);
    return NOTED(SYS_rt_sigtimedwait, set, details, START_UNKNOWN, NEXT(sigwaitinfo)(set, details));
}

/* libc's own loop hides EINTR. */
WRAPPER int sigwait(const sigset_t *set, int *signal)
{
    sigset_t copy;
    return NEXT(sigwait)(without_stop_signal(set, &copy), signal);
}

WRAPPER int signalfd(int fd, const sigset_t *set, int flags)
{
    sigset_t copy;
    return NEXT(signalfd)(fd, without_stop_signal(set, &copy), flags);
}
