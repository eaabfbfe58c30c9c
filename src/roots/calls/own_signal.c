/* Runs in the stop signal's handler, or while the world is stopped. */
#include "roots/calls/own_signal.h"

#include "os/arch/context.h"
#include "os/syscall.h"
#include "roots/stop_signal.h"

#include <signal.h>

enum { FIRST_QUEUED_SIGNAL = 32 };

static uint64_t signal_bit(int signal)
{
    return UINT64_C(1) << (signal - 1);
}

static bool has_handler(int signal, struct arch_signal_action *action)
{
    *action = (struct arch_signal_action){0};
    os_syscall(SYS_rt_sigaction, signal, NULL, action, sizeof action->mask);
    uintptr_t handler = (uintptr_t)action->handler;
    return handler != (uintptr_t)SIG_DFL && handler != (uintptr_t)SIG_IGN;
}

static bool ends_call(int signal, bool restartable)
{
    struct arch_signal_action action;
    return has_handler(signal, &action) && !(restartable && (action.flags & SA_RESTART));
}

/* Every stopped thread sees a signal that was sent to the process, but only one will run its
 * handler, and only that one's call may end. Real-time signals would lose their order. */
static bool make_private(int thread, int signal)
{
    if (signal >= FIRST_QUEUED_SIGNAL)
        return true;
    uint64_t set = signal_bit(signal);
    siginfo_t details;
    if (os_syscall(SYS_rt_sigtimedwait, &set, &details, &(struct timespec){0}, sizeof set) < 0)
        return false;
    os_syscall(SYS_rt_tgsigqueueinfo, os_process_id(), thread, signal, &details);
    return true;
}

bool own_signal_claim(int thread, uint64_t blocked, bool restartable)
{
    uint64_t pending = 0;
    os_syscall(SYS_rt_sigpending, &pending, sizeof pending);
    for (pending &= ~(blocked | STOP_SIGNAL_BIT); pending != 0; pending &= pending - 1) {
        int signal = __builtin_ctzll(pending) + 1;
        if (ends_call(signal, restartable) && make_private(thread, signal))
            return true;
    }
    return false;
}

/* Without a restorer, a handler returns to the kernel's own code. */
static bool only_returns(const struct arch_signal_action *action)
{
    return !(action->flags & ARCH_SA_RESTORER) ||
           (action->restorer != arch_return_from_own_signal &&
            arch_is_plain_signal_return((uintptr_t)action->restorer));
}

void own_signal_watch_returns(void)
{
    for (int signal = 1; signal < NSIG; signal++) {
        struct arch_signal_action action;
        if (signal != STOP_SIGNAL && has_handler(signal, &action) && only_returns(&action)) {
            action.flags |= ARCH_SA_RESTORER;
            action.restorer = arch_return_from_own_signal;
            os_syscall(SYS_rt_sigaction, signal, &action, NULL, sizeof action.mask);
        }
    }
}
