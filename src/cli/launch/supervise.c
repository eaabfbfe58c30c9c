#include "cli/launch/supervise.h"

#include "base/options.h"
#include "cli/launch/family.h"
#include "cli/text.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

/* A program's helpers, and a server that it has just told to stop, often end a moment after it. */
enum { GRACE_MS = 1000 };

struct child {
    pid_t pid;
    bool ended;
    int ending;
};

struct run {
    struct child child;
    struct roll *roll;
    /* Children that the command had from the shell that became it, as for `> >(tee log)`. */
    GArray *strangers;
};

static sigset_t watched_signals(void)
{
    static const int numbers[] = {SIGCHLD, SIGHUP,  SIGINT,  SIGQUIT,  SIGTERM, SIGUSR1,
                                  SIGUSR2, SIGALRM, SIGABRT, SIGWINCH, SIGURG,  SIGPWR};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaddset(&set, numbers[i]);
    for (int number = SIGRTMIN; number <= SIGRTMAX; number++)
        sigaddset(&set, number);
    return set;
}

/* The program gets the signal mask and dispositions that the command was given. */
static pid_t start(const struct program *program, const sigset_t *mask)
{
    sighandler_t on_child = signal(SIGCHLD, SIG_DFL);
    pid_t pid = fork();
    if (pid < 0)
        fail("cannot start a process: %s", strerror(errno));
    if (pid > 0)
        return pid;
    prctl(PR_SET_PDEATHSIG, SIGKILL); /* the one signal that cannot be passed on */
    signal(SIGCHLD, on_child);
    sigprocmask(SIG_SETMASK, mask, NULL);
    program_become(program);
}

static bool has_children(void)
{
    return waitid(P_ALL, 0, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
}

/* Returns whether any process of the run is left. */
static bool reap(struct run *run)
{
    int ending;
    pid_t pid;
    while ((pid = waitpid(-1, &ending, WNOHANG | __WALL)) > 0) {
        if (pid == run->child.pid)
            run->child.ended = true, run->child.ending = ending;
        if (!family_contains(run->strangers, pid))
            roll_add_end(run->roll, pid, ending);
    }
    if (pid != 0 || !run->child.ended || run->strangers->len == 0)
        return pid == 0;
    g_autoptr(GArray) left = family_descendants(getpid(), run->strangers);
    return left->len > 0;
}

/* What the terminal sends reaches the program without help, but for a hang-up to a leader. */
static bool needs_passing_on(const struct signalfd_siginfo *signal, const struct child *child)
{
    if (signal->ssi_code == SI_KERNEL)
        return signal->ssi_signo == SIGALRM ||
               (signal->ssi_signo == SIGHUP && getsid(0) == getpid());
    return (pid_t)signal->ssi_pid != child->pid;
}

/* Returns whether to go on waiting. */
static bool take_signal(int signals, struct run *run)
{
    const struct child *child = &run->child;
    struct signalfd_siginfo signal;
    if (read(signals, &signal, sizeof signal) != sizeof signal)
        return true;
    if (signal.ssi_signo == SIGCHLD)
        return reap(run);
    if (child->ended)
        return signal.ssi_signo == SIGWINCH;
    if (needs_passing_on(&signal, child))
        kill(child->pid, (int)signal.ssi_signo);
    return true;
}

static void serve(struct run *run, struct channel *channel, int signals, bool wait_all)
{
    gint64 deadline = 0;
    do {
        gint64 now = g_get_monotonic_time() / 1000;
        if (run->child.ended && !wait_all && deadline == 0)
            deadline = now + GRACE_MS;
        if (deadline != 0 && now >= deadline)
            return;
        channel_serve(channel, signals, deadline != 0 ? (int)(deadline - now) : -1);
    } while (take_signal(signals, run));
}

static void note_survivors(struct run *run)
{
    if (!reap(run))
        return;
    g_autoptr(GArray) left = family_descendants(getpid(), run->strangers);
    for (guint i = 0; i < left->len; i++) {
        g_auto(GStrv) arguments = family_arguments(g_array_index(left, int, i));
        roll_add_survivor(run->roll, g_array_index(left, int, i), arguments);
    }
    if (left->len == 0 && reap(run)) /* /proc does not show them */
        roll_add_survivor(run->roll, 0, (char *[]){NULL});
}

/* A test may set options of its own. */
static void doubt_other_modes(struct report *report)
{
    for (guint i = 0; report->subject == SUBJECT_AUDIT && i < report->processes->len; i++) {
        struct process *process = report->processes->pdata[i];
        if (process->checked && g_strcmp0(process->mode, "audit") != 0) {
            process_note(process, "its own options took it out of the audit mode");
            process->checked = false;
        }
    }
}

/* Each module keeps a file or two open while its symbols are read. */
static void allow_many_files(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
}

int supervise(struct program program, struct channel *channel, bool wait_all)
{
    unsigned wishes = channel->wishes | (options.mode == MODE_LEAKS ? WIRE_WISH_LEAKS_MODE : 0) |
                      (options.mode == MODE_AUDIT ? WIRE_WISH_AUDIT_MODE : 0);
    g_autofree char *invitation = g_strdup_printf("%" PRIx64 ":%x", channel->token, wishes);
    program.environment = g_environ_setenv(program.environment, WIRE_VARIABLE, invitation, TRUE);
    sigset_t watched = watched_signals(), mask;
    sigprocmask(SIG_BLOCK, &watched, &mask);
    int signals = signalfd(-1, &watched, SFD_CLOEXEC | SFD_NONBLOCK);
    if (signals < 0)
        fail("cannot watch for signals: %s", strerror(errno));
    prctl(PR_SET_CHILD_SUBREAPER, 1); /* so that orphans stay in sight */

    g_autoptr(GArray) strangers =
        has_children() ? family_children(getpid()) : g_array_new(FALSE, FALSE, sizeof(int));
    struct run run = {{.pid = start(&program, &mask)}, channel->roll, strangers};
    roll_add_program(run.roll, run.child.pid, program.path, program.arguments);
    allow_many_files();
    serve(&run, channel, signals, wait_all);
    note_survivors(&run);
    close(signals);
    sigprocmask(SIG_SETMASK, &mask, NULL);

    channel_finish(channel);
    roll_settle(run.roll, channel->report);
    doubt_other_modes(channel->report);
    return run.child.ending;
}

void supervise_die_of(int signal_number)
{
    prctl(PR_SET_DUMPABLE, 0);
    signal(signal_number, SIG_DFL);
    raise(signal_number);
}
