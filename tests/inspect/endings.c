/* Processes that start and end in every way. With $LOSE set, each loses ten blocks first. */
#include "inspect/losing.h"
#include "support/filter.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

NAMED void lose_on_request(void)
{
    for (int i = 0; getenv("LOSE") && i < 10; i++)
        lose(40);
    wipe_dead_frames();
}

static char **child_command(void)
{
    static char *command[2];
    command[0] = getenv("CHILD");
    MUST(command[0] != NULL);
    return command;
}

static int status_of(pid_t child)
{
    int status;
    MUST(child > 0 && waitpid(child, &status, 0) == child);
    return status;
}

static void say_ready(void)
{
    dprintf(STDOUT_FILENO, "%d\n", getpid());
}

static void plain(void)
{
    lose_on_request();
}

static void quick(void)
{
    lose_on_request();
    quick_exit(7);
}

static void crash(void)
{
    lose_on_request();
    volatile char *page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *page = 1;
}

static void killed(void)
{
    raise(SIGKILL);
}

static void raw_exit(void)
{
    syscall(SYS_exit_group, 0);
}

static void detach(void)
{
    lose_on_request();
    MUST(daemon(0, 0) == 0);
    MUST(getsid(0) == getpid() && strcmp(getcwd((char[8]){0}, 8), "/") == 0);
    lose_on_request();
}

static void broken_pipe(void)
{
    int ends[2];
    lose_on_request();
    MUST(pipe(ends) == 0 && close(ends[0]) == 0);
    MUST(write(ends[1], "", 1) == 2);
}

static void idle(void)
{
    lose_on_request();
    say_ready();
    sigset_t all, none;
    sigfillset(&all), sigemptyset(&none);
    sigprocmask(SIG_BLOCK, &all, NULL);
    sigsuspend(&none);
}

static void *churn(void *unused)
{
    for (size_t size = 0;; size++) {
        void *volatile block = malloc(size * 997 % 200000);
        free(block);
    }
    return unused;
}

static void busy(void)
{
    lose_on_request();
    for (int i = 0; getenv("THREADS") && i < 2; i++)
        start_thread(churn, NULL);
    say_ready();
    churn(NULL);
}

static void raise_again(int number)
{
    raise(number);
}

/* The handler runs once, on a small signal stack. */
static void cleans_up(void)
{
    static char stack[12 << 10];
    lose_on_request();
    MUST(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    sigaction(SIGTERM,
              &(struct sigaction){.sa_handler = raise_again, .sa_flags = SA_RESETHAND | SA_ONSTACK},
              NULL);
    raise(SIGTERM);
}

static void *exit_once_signalled(void *channel)
{
    MUST(read(*(int *)channel, (char[1]){0}, 1) == 1);
    exit(0);
}

static int signalled[2] = {-1, -1};

/* Called in the middle of the last check. */
int __lsan_is_turned_off(void);
int __lsan_is_turned_off(void)
{
    if (signalled[1] >= 0 && write(signalled[1], "", 1) == 1)
        usleep(50000);
    return 0;
}

static void exit_races_signal(void)
{
    MUST(pipe(signalled) == 0);
    start_thread(exit_once_signalled, signalled);
    raise(SIGTERM);
}

static void leave(int unused)
{
    (void)unused;
    _exit(0);
}

/* The filter raises SIGSYS as malloc, with its locks held, asks the kernel for more. */
static void exit_inside_malloc(void)
{
    if (getenv("THREADS"))
        start_thread((void *(*)(void *))(void (*)(void))pause, NULL);
    signal(SIGSYS, leave);
    MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    long result = RAW(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0,
                      filter_for_call(SYS_madvise, SECCOMP_RET_TRAP));
    for (int i = 0; result == 0 && i < 100; i++)
        lose(64 << 20);
    MUST(!"interrupted");
}

static void print_action(int number)
{
    enum { HAS_RESTORER = 0x04000000 }; /* without it, glibc leaves that field to chance */
    struct sigaction action;
    MUST(sigaction(number, NULL, &action) == 0);
    printf("%d %d %x %lx %d\n", number,
           action.sa_handler == SIG_DFL ? 0 : 1 + (action.sa_handler == SIG_IGN), action.sa_flags,
           action.sa_mask.__val[0], action.sa_flags & HAS_RESTORER && action.sa_restorer != NULL);
}

static void shows_actions(void)
{
    for (int number = 1; number < 32; number++)
        print_action(number);
    struct sigaction odd = {.sa_handler = SIG_DFL, .sa_flags = SA_NODEFER}, before;
    sigaddset(&odd.sa_mask, SIGUSR2);
    MUST(sigaction(SIGTERM, &odd, &before) == 0 && before.sa_handler == SIG_DFL);
    MUST(signal(SIGPIPE, SIG_IGN) == SIG_DFL && signal(SIGPIPE, SIG_DFL) == SIG_IGN);
    MUST(sysv_signal(SIGUSR1, SIG_DFL) == SIG_DFL && ssignal(SIGUSR1, leave) == SIG_DFL);
    print_action(SIGTERM), print_action(SIGPIPE), print_action(SIGUSR1);
}

static void becomes(void)
{
    lose_on_request();
    char **arguments = calloc(2, sizeof *arguments);
    arguments[0] = strdup(child_command()[0]);
    unsetenv("LOSE");
    execvp(arguments[0], arguments);
    free(arguments[0]), free(arguments);
}

static void forks(void)
{
    pid_t child = getenv("BARE") ? (pid_t)syscall(FORK_CALL) : fork();
    if (child == 0) {
        lose_on_request();
        _exit(0);
    }
    MUST(status_of(child) == 0);
}

static void forks_and_stops(void)
{
    pid_t child = fork();
    if (child == 0)
        pause();
    MUST(kill(child, SIGTERM) == 0 && status_of(child) == SIGTERM);
}

static void execute_child(void)
{
    execl(child_command()[0], child_command()[0], NULL);
    _exit(127);
}

/* In these the parent learns nothing from wait, which fails once the child has gone. */
static void ignore_children(void)
{
    signal(SIGCHLD, SIG_IGN);
}

static void await_children(void)
{
    MUST(wait(NULL) == -1 && errno == ECHILD);
}

static void by_fork(void)
{
    ignore_children();
    if (fork() == 0)
        execute_child();
    await_children();
}

static void by_vfork(void)
{
    ignore_children();
    if (vfork() == 0)    // NOLINT(*insecureAPI.vfork)
        execute_child(); // NOLINT(*unix.Vfork)
    await_children();
}

static void by_raw_fork(void)
{
    ignore_children();
    if (syscall(FORK_CALL) == 0)
        execute_child();
    await_children();
}

static void by_clone(void)
{
    ignore_children();
    if (syscall(SYS_clone, CLONE_FS | SIGCHLD, 0) == 0)
        execute_child();
    await_children();
}

static void by_spawn(void)
{
    ignore_children();
    posix_spawnp(NULL, child_command()[0], NULL, NULL, child_command(), environ);
    await_children();
}

static void by_system(void)
{
    MUST(system(child_command()[0]) != -1);
}

static void by_popen(void)
{
    pclose(popen(child_command()[0], "r"));
}

static void by_bare_system(void)
{
    clearenv();
    MUST(system("exit 0") == 0);
}

static void raw_child_is_killed(void)
{
    ignore_children();
    if (syscall(SYS_clone, CLONE_FS | SIGCHLD, 0) == 0)
        kill(getpid(), SIGKILL);
    await_children();
}

static void unseen_child(void)
{
    long child = RAW(FORK_CALL);
    if (child == 0)
        syscall(SYS_exit_group, 0);
    status_of((pid_t)child);
}

static void forbid(unsigned call, unsigned verdict)
{
    MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, filter_for_call(call, verdict)) == 0);
}

static void sandboxed(void)
{
    forbid(SYS_socket, SECCOMP_RET_KILL_PROCESS);
    forks();
    say_ready();
    pause();
}

/* As Yama does to all but root. */
static void denies_reading(void)
{
    forbid(SYS_process_vm_readv, SECCOMP_RET_ERRNO | EPERM);
    execl("/bin/sh", "sh", "-c", child_command()[0], NULL);
}

/* Without descriptors no collection can run. */
static void starves(void)
{
    leak_mib(1);
    int last = 0;
    for (int fd; (fd = dup(STDERR_FILENO)) >= 0;)
        last = fd;
    leak_mib(8);
    for (int fd = last; fd > last - 20; fd--)
        close(fd);
}

NAMED void *swell(void)
{
    return memset(malloc(1000), 1, 1000);
}

static void swells_and_leaks(void)
{
    static void *volatile blocks[40000];
    for (int i = 0; i < 40000; i++)
        blocks[i] = swell();
    for (int i = 1000; i < 40000; i++)
        free(blocks[i]), blocks[i] = NULL;
    leak_mib(4);
    say_ready();
    pause();
}

SCENARIO_MAIN(SCENARIO(plain), SCENARIO(quick), SCENARIO(crash), SCENARIO(killed),
              SCENARIO(raw_exit), SCENARIO(detach), SCENARIO(broken_pipe), SCENARIO(idle),
              SCENARIO(busy), SCENARIO(cleans_up), SCENARIO(exit_races_signal),
              SCENARIO(exit_inside_malloc), SCENARIO(shows_actions), SCENARIO(becomes),
              SCENARIO(forks), SCENARIO(forks_and_stops), SCENARIO(by_fork), SCENARIO(by_vfork),
              SCENARIO(by_raw_fork), SCENARIO(by_clone), SCENARIO(by_spawn), SCENARIO(by_system),
              SCENARIO(by_popen), SCENARIO(by_bare_system), SCENARIO(raw_child_is_killed),
              SCENARIO(unseen_child), SCENARIO(sandboxed), SCENARIO(denies_reading),
              SCENARIO(starves), SCENARIO(swells_and_leaks))
