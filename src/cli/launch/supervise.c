#include "cli/launch/supervise.h"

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

struct child {
    pid_t pid;
    bool ended;
    int ending;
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

/* Returns whether any child is left. */
static bool reap(struct child *child)
{
    int ending;
    pid_t pid;
    while ((pid = waitpid(-1, &ending, WNOHANG)) > 0) {
        if (pid == child->pid)
            child->ended = true, child->ending = ending;
    }
    return pid == 0;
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
static bool take_signal(int signals, struct child *child, bool wait_all)
{
    struct signalfd_siginfo signal;
    if (read(signals, &signal, sizeof signal) != sizeof signal)
        return true;
    if (signal.ssi_signo == SIGCHLD)
        return reap(child) && (wait_all || !child->ended);
    if (child->ended)
        return signal.ssi_signo == SIGWINCH;
    if (needs_passing_on(&signal, child))
        kill(child->pid, (int)signal.ssi_signo);
    return true;
}

static void note_silence(struct report *report, const struct program *program,
                         const struct child *child)
{
    struct process *process = report_process(report, child->pid);
    for (char **argument = program->arguments; *argument; argument++)
        g_ptr_array_add(process->command, (char *)text_intern(*argument));
    if (WIFSIGNALED(child->ending))
        process_note(process, "it was killed by signal %d (%s) before it could be checked",
                     WTERMSIG(child->ending), strsignal(WTERMSIG(child->ending)));
    else
        process_note(process, "it sent no report: it may have executed a program that cgc is not "
                              "in, cleared its environment or left its network namespace");
    process->checked = false;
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
    g_autofree char *invitation =
        g_strdup_printf("%" PRIx64 ":%x", channel->token, channel->wishes);
    program.environment = g_environ_setenv(program.environment, WIRE_VARIABLE, invitation, TRUE);
    sigset_t watched = watched_signals(), mask;
    sigprocmask(SIG_BLOCK, &watched, &mask);
    int signals = signalfd(-1, &watched, SFD_CLOEXEC | SFD_NONBLOCK);
    if (signals < 0)
        fail("cannot watch for signals: %s", strerror(errno));
    prctl(PR_SET_CHILD_SUBREAPER, wait_all);

    struct child child = {.pid = start(&program, &mask)};
    allow_many_files();
    do
        channel_serve(channel, signals, -1);
    while (take_signal(signals, &child, wait_all));
    close(signals);
    sigprocmask(SIG_SETMASK, &mask, NULL);

    channel_finish(channel);
    if (!report_has_process(channel->report, child.pid))
        note_silence(channel->report, &program, &child);
    return child.ending;
}

void supervise_die_of(int signal_number)
{
    prctl(PR_SET_DUMPABLE, 0);
    signal(signal_number, SIG_DFL);
    raise(signal_number);
}
