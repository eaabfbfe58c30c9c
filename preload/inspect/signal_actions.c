/* Where the library stands in for a signal's default action, the program sees the default. */
#include "api/process.h"
#include "inspect/fatal_signals.h"
#include "os/signals.h"
#include "preload/wrap/next.h"
#include "preload/wrap/symbols.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations" /* sigset */

/* An executable exports the wrappers together with the API, but under versions that symbol_find
 * passes over. Before the constructor of api/process.c. */
__attribute__((constructor(101))) static void note_whether_called(void)
{
    const struct link_map *own = object_own();
    process_wraps_signals = own && symbol_find(own, "cgc_enable") &&
                            object_defining(object_first(), own, "sigaction") != object_libc();
}

static bool is_stand_in(sighandler_t handler)
{
    return fatal_signals_are_covered() && (uintptr_t)handler == (uintptr_t)fatal_signals_handler;
}

static void show_default(int number, struct sigaction *action)
{
    const struct arch_signal_action *displaced = fatal_signals_displaced(number);
    action->sa_handler = SIG_DFL;
    action->sa_flags = (int)displaced->flags;
    action->sa_restorer = displaced->restorer;
    action->sa_mask.__val[0] = displaced->mask;
}

/* Signals wait while the true default is in place. */
static int change_action(int number, const struct sigaction *action, struct sigaction *previous)
{
    if (!fatal_signals_are_covered())
        return NEXT(sigaction)(number, action, previous);
    bool resets = action && action->sa_handler == SIG_DFL;
    uint64_t mask = resets ? signals_block() : 0;
    int result = NEXT(sigaction)(number, action, previous);
    if (result == 0 && previous && is_stand_in(previous->sa_handler))
        show_default(number, previous);
    if (resets) {
        fatal_signals_cover(number);
        signals_restore(mask);
    }
    return result;
}

/* Where libc sets no restorer, a program that copied the flag alone would return to nowhere. */
WRAPPER int sigaction(int number, const struct sigaction *action, struct sigaction *previous)
{
    int result = change_action(number, action, previous);
    if (!ARCH_LIBC_SETS_RESTORER && result == 0 && previous &&
        previous->sa_restorer == arch_return_from_own_signal) {
        previous->sa_flags &= ~ARCH_SA_RESTORER;
        previous->sa_restorer = NULL;
    }
    return result;
}

static sighandler_t after_change(int number, sighandler_t handler, sighandler_t previous)
{
    if (handler == SIG_DFL)
        fatal_signals_cover(number);
    return is_stand_in(previous) ? SIG_DFL : previous;
}

static sighandler_t set_handler(sighandler_t (*set)(int number, sighandler_t handler), int number,
                                sighandler_t handler)
{
    bool resets = fatal_signals_are_covered() && handler == SIG_DFL;
    uint64_t mask = resets ? signals_block() : 0;
    sighandler_t previous = after_change(number, handler, set(number, handler));
    if (resets)
        signals_restore(mask);
    return previous;
}

WRAPPER sighandler_t signal(int number, sighandler_t handler)
{
    return set_handler(NEXT(signal), number, handler);
}

WRAPPER sighandler_t sysv_signal(int number, sighandler_t handler)
{
    return set_handler(NEXT(sysv_signal), number, handler);
}

/* It works on the signal mask too. */
WRAPPER sighandler_t sigset(int number, sighandler_t handler)
{
    return after_change(number, handler, NEXT(sigset)(number, handler));
}

#define OTHER_NAME(name, function) \
    WRAPPER __typeof__(function)(name) __THROW __attribute__((alias(#function)))

OTHER_NAME(__sigaction, sigaction);
OTHER_NAME(bsd_signal, signal);
OTHER_NAME(ssignal, signal);
OTHER_NAME(__sysv_signal, sysv_signal);

/* After SA_RESETHAND the kernel has restored the default, and the handler sends the signal anew. */
WRAPPER int raise(int number)
{
    fatal_signals_cover(number);
    return NEXT(raise)(number);
}

WRAPPER int kill(pid_t process, int number)
{
    fatal_signals_cover(number);
    return NEXT(kill)(process, number);
}
