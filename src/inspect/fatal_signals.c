/* Runs in signal handlers. The kernel holds the state: the stand-in means the default action. */
#include "inspect/fatal_signals.h"

#define BIT(number) (UINT64_C(1) << ((number)-1))
#define CRASHES (BIT(SIGILL) | BIT(SIGABRT) | BIT(SIGBUS) | BIT(SIGFPE) | BIT(SIGSEGV))
/* Not SIGTRAP and SIGSYS, which belong to debuggers and sandboxes. */
#define COVERED                                                                                  \
    (CRASHES | BIT(SIGHUP) | BIT(SIGINT) | BIT(SIGQUIT) | BIT(SIGUSR1) | BIT(SIGUSR2) |          \
     BIT(SIGPIPE) | BIT(SIGALRM) | BIT(SIGTERM) | BIT(SIGXCPU) | BIT(SIGXFSZ) | BIT(SIGVTALRM) | \
     BIT(SIGPROF) | BIT(SIGIO) | BIT(SIGPWR))

enum { STANDARD_SIGNALS = 32 };

fatal_handler *fatal_signals_handler;

static struct arch_signal_action displaced[STANDARD_SIGNALS];
static int process; /* that `displaced` is for: a vfork child has actions of its own */

static long set_action(int number, const struct arch_signal_action *action,
                       struct arch_signal_action *previous)
{
    return os_syscall(SYS_rt_sigaction, number, action, previous, sizeof action->mask);
}

static bool is_in(uint64_t set, int number)
{
    return number > 0 && number < STANDARD_SIGNALS && (set & BIT(number));
}

/* Another thread may set an action between the look and the change, and its choice stands. */
static void replace(int number, fatal_handler *expected, const struct arch_signal_action *action,
                    struct arch_signal_action *replaced)
{
    struct arch_signal_action current = {0};
    if (set_action(number, NULL, &current) != 0 || current.handler != expected)
        return;
    if (replaced)
        *replaced = current;
    if (set_action(number, action, &current) == 0 && current.handler != expected)
        set_action(number, &current, NULL);
}

void fatal_signals_cover(int number)
{
    /* A namespace's first process does not get signals that have their default action. */
    if (!fatal_signals_are_covered() || !signal_is_covered(number) || process == 1 ||
        os_process_id() != process)
        return;
    struct arch_signal_action ours = {
        .handler = fatal_signals_handler,
        .flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART | ARCH_SA_RESTORER,
        .restorer = arch_signal_return,
        .mask = UINT64_MAX,
    };
    replace(number, NULL, &ours, &displaced[number]);
}

static void cover_each(void)
{
    for (int number = 1; number < STANDARD_SIGNALS; number++)
        fatal_signals_cover(number);
}

static void uncover_each(void)
{
    for (int number = 1; number < STANDARD_SIGNALS; number++) {
        if (signal_is_covered(number))
            replace(number, fatal_signals_handler, &displaced[number], NULL);
    }
}

void fatal_signals_cover_all(fatal_handler *handler)
{
    if (fatal_signals_are_covered())
        return;
    process = os_process_id();
    fatal_signals_handler = handler;
    cover_each();
}

void fatal_signals_uncover_all(void)
{
    if (!fatal_signals_are_covered())
        return;
    uncover_each();
    if (os_process_id() == process)
        fatal_signals_handler = NULL;
}

const struct arch_signal_action *fatal_signals_displaced(int number)
{
    return &displaced[number];
}

void fatal_signals_after_fork(void)
{
    if (!fatal_signals_are_covered())
        return;
    int parent = process;
    process = os_process_id();
    if (process == 1)
        uncover_each();
    else if (parent == 1)
        cover_each();
}

bool signal_is_covered(int number)
{
    return is_in(COVERED, number);
}

bool signal_is_crash(int number)
{
    return is_in(CRASHES, number);
}

void fatal_signals_die_of(int number, const siginfo_t *details, ucontext_t *context)
{
    uint64_t all = UINT64_MAX, others = ~BIT(number);
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, NULL, sizeof all);
    set_action(number, &(struct arch_signal_action){0}, NULL);
    if (details == NULL ||
        os_syscall(SYS_rt_tgsigqueueinfo, os_process_id(), os_thread_id(), number, details) != 0)
        os_syscall(SYS_tgkill, os_process_id(), os_thread_id(), number);
    if (context == NULL)
        os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &others, NULL, sizeof others);
    else if (os_process_id() != 1) /* which lives on */
        context->uc_sigmask.__val[0] = others;
}
