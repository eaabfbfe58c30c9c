/* The calls by which processes start, become other programs and are waited for. Under the cgc
 * command they keep its roll; otherwise they only keep the helper thread out of the way. */
#include "preload/inspect/children.h"

#include "api/fork.h"
#include "inspect/fatal_signals.h"
#include "inspect/report/report.h"
#include "os/helper.h"
#include "os/readable.h"
#include "preload/wrap/next.h"

#include <alloca.h>
#include <fcntl.h>
#include <linux/sched.h>
#include <sched.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/single_threaded.h>
#include <sys/wait.h>
#include <unistd.h>

#define LIKE_FORK UINT64_MAX /* in place of an attempt's number */

/* Returns whether the command has been told. Shells try each folder of PATH in turn. */
static bool before_exec(struct launch launch)
{
    helper_hold();
    bool tells = roll_is_kept() && roll_can_find(&launch);
    if (tells)
        report_before_exec(&launch);
    ending_heed_signal();
    return tells;
}

static int after_exec(bool was_told, int result)
{
    if (was_told)
        roll_note_exec_failure();
    helper_release();
    return result;
}

WRAPPER int execve(const char *path, char *const arguments[], char *const environment[])
{
    bool told = before_exec((struct launch){path, false, arguments, environment});
    return after_exec(told, NEXT(execve)(path, arguments, environment));
}

WRAPPER int execv(const char *path, char *const arguments[])
{
    bool told = before_exec((struct launch){path, false, arguments, environ});
    return after_exec(told, NEXT(execv)(path, arguments));
}

WRAPPER int execvp(const char *name, char *const arguments[])
{
    bool told = before_exec((struct launch){name, true, arguments, environ});
    return after_exec(told, NEXT(execvp)(name, arguments));
}

WRAPPER int execvpe(const char *name, char *const arguments[], char *const environment[])
{
    bool told = before_exec((struct launch){name, true, arguments, environment});
    return after_exec(told, NEXT(execvpe)(name, arguments, environment));
}

WRAPPER int fexecve(int fd, char *const arguments[], char *const environment[])
{
    bool told = before_exec((struct launch){NULL, false, arguments, environment});
    return after_exec(told, NEXT(fexecve)(fd, arguments, environment));
}

WRAPPER int execveat(int folder, const char *path, char *const arguments[],
                     char *const environment[], int flags)
{
    bool told = before_exec((struct launch){NULL, false, arguments, environment});
    return after_exec(told, NEXT(execveat)(folder, path, arguments, environment, flags));
}

/* Collects the arguments, and leaves `list` after the NULL that ends them. */
#define TAKE_LIST(first, list)                              \
    ({                                                      \
        size_t count = 1;                                   \
        va_start(list, first);                              \
        while (va_arg(list, char *))                        \
            count++;                                        \
        va_end(list);                                       \
        char **words = alloca((count + 1) * sizeof *words); \
        words[0] = (char *)(first);                         \
        va_start(list, first);                              \
        for (size_t i = 1; i <= count; i++)                 \
            words[i] = va_arg(list, char *);                \
        words;                                              \
    })

WRAPPER int execl(const char *path, const char *first, ...)
{
    va_list list;
    char **arguments = TAKE_LIST(first, list);
    va_end(list);
    bool told = before_exec((struct launch){path, false, arguments, environ});
    return after_exec(told, NEXT(execv)(path, arguments));
}

WRAPPER int execlp(const char *name, const char *first, ...)
{
    va_list list;
    char **arguments = TAKE_LIST(first, list);
    va_end(list);
    bool told = before_exec((struct launch){name, true, arguments, environ});
    return after_exec(told, NEXT(execvp)(name, arguments));
}

WRAPPER int execle(const char *path, const char *first, ...)
{
    va_list list;
    char **arguments = TAKE_LIST(first, list);
    char *const *environment = va_arg(list, char *const *);
    va_end(list);
    bool told = before_exec((struct launch){path, false, arguments, environment});
    return after_exec(told, NEXT(execve)(path, arguments, environment));
}

static int spawn(__typeof__(posix_spawn) *next, pid_t *child, struct launch launch,
                 const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes)
{
    pid_t unwanted = 0;
    child = child ? child : &unwanted;
    uint64_t attempt = roll_note_spawning(&launch, 0);
    int error = next(child, launch.path, actions, attributes, launch.arguments, launch.environment);
    roll_note_spawned(attempt, error == 0 ? *child : 0);
    return error;
}

WRAPPER int posix_spawn(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,
                        const posix_spawnattr_t *attributes, char *const arguments[],
                        char *const environment[])
{
    return spawn(NEXT(posix_spawn), child, (struct launch){path, false, arguments, environment},
                 actions, attributes);
}

WRAPPER int posix_spawnp(pid_t *child, const char *name, const posix_spawn_file_actions_t *actions,
                         const posix_spawnattr_t *attributes, char *const arguments[],
                         char *const environment[])
{
    return spawn(NEXT(posix_spawnp), child, (struct launch){name, true, arguments, environment},
                 actions, attributes);
}

static uint64_t before_shell(const char *command)
{
    char *const arguments[] = {"sh", "-c", (char *)command, NULL};
    return roll_note_spawning(&(struct launch){"/bin/sh", false, arguments, environ},
                              WIRE_BY_SHELL);
}

WRAPPER int system(const char *command)
{
    before_shell(command);
    return NEXT(system)(command);
}

WRAPPER FILE *popen(const char *command, const char *mode)
{
    uint64_t attempt = before_shell(command);
    FILE *stream = NEXT(popen)(command, mode);
    if (stream == NULL)
        roll_note_spawned(attempt, 0);
    return stream;
}

uint64_t children_before_clone(uint64_t flags)
{
    if (!roll_is_kept() || (flags & CLONE_THREAD))
        return 0;
    return roll_note_spawning(NULL,
                              WIRE_BARE_CLONE | (flags & CLONE_NEWNET ? WIRE_NEW_NETWORK : 0));
}

/* A bare fork can be given the library's own fork handlers, and its child then be checked, if no
 * lock needs to be taken: the caller may be a signal handler. */
static uint64_t before_bare_fork(void)
{
    if (!roll_is_kept() || !__libc_single_threaded || !ending_is_ours())
        return children_before_clone(0);
    fork_before();
    return LIKE_FORK;
}

void children_after_clone(uint64_t attempt, long result)
{
    if (attempt == LIKE_FORK && result == 0)
        fork_in_child();
    else if (attempt == LIKE_FORK)
        fork_in_parent();
    else if (result != 0)
        roll_note_spawned(attempt, result);
}

WRAPPER pid_t _Fork(void)
{
    uint64_t attempt = before_bare_fork();
    helper_hold();
    pid_t child = NEXT(_Fork)();
    helper_release();
    children_after_clone(attempt, child);
    return child;
}

static pid_t after_wait(pid_t child, const int *status)
{
    if (roll_is_kept() && child > 0 && (WIFEXITED(*status) || WIFSIGNALED(*status)))
        roll_note_wait(child, *status);
    return child;
}

WRAPPER pid_t wait(int *status)
{
    status = status ? status : &(int){0};
    return after_wait(NEXT(wait)(status), status);
}

WRAPPER pid_t waitpid(pid_t child, int *status, int flags)
{
    helper_before_wait(flags);
    status = status ? status : &(int){0};
    return after_wait(NEXT(waitpid)(child, status, flags), status);
}

WRAPPER pid_t wait3(int *status, int flags, struct rusage *usage)
{
    helper_before_wait(flags);
    status = status ? status : &(int){0};
    return after_wait(NEXT(wait3)(status, flags, usage), status);
}

WRAPPER pid_t wait4(pid_t child, int *status, int flags, struct rusage *usage)
{
    helper_before_wait(flags);
    status = status ? status : &(int){0};
    return after_wait(NEXT(wait4)(child, status, flags, usage), status);
}

WRAPPER int waitid(idtype_t kind, id_t id, siginfo_t *details, int flags)
{
    helper_before_wait(flags);
    details = details ? details : &(siginfo_t){0};
    int result = NEXT(waitid)(kind, id, details, flags);
    if (result != 0 || details->si_pid == 0)
        return result;
    if (details->si_code == CLD_EXITED)
        roll_note_wait(details->si_pid, W_EXITCODE(details->si_status, 0));
    else if (details->si_code == CLD_KILLED || details->si_code == CLD_DUMPED)
        roll_note_wait(details->si_pid, W_EXITCODE(0, details->si_status));
    return result;
}

static void before_namespaces(uintptr_t kinds)
{
    if (kinds & CLONE_NEWNET)
        roll_note_cut_off(WIRE_NEW_NETWORK);
}

WRAPPER int unshare(int kinds)
{
    before_namespaces((unsigned)kinds);
    helper_hold();
    int result = NEXT(unshare)(kinds);
    helper_release();
    return result;
}

WRAPPER int setns(int fd, int kinds)
{
    before_namespaces((unsigned)kinds);
    helper_hold();
    int result = NEXT(setns)(fd, kinds);
    helper_release();
    return result;
}

void children_before_sandbox(void)
{
    roll_note_cut_off(WIRE_SANDBOX);
    fatal_signals_uncover_all();
}

uint64_t children_before_syscall(long number, const uintptr_t a[6])
{
    switch (number) {
    case ARCH_SYS_fork:
        return before_bare_fork();
    case SYS_clone:
        return a[0] == SIGCHLD && a[1] == 0 ? before_bare_fork() : children_before_clone(a[0]);
    case SYS_clone3:
        return roll_is_kept() && readable_length(a[0], sizeof(uint64_t)) == sizeof(uint64_t)
                   ? children_before_clone(((const struct clone_args *)a[0])->flags)
                   : 0;
    case SYS_execve:
        return before_exec((struct launch){(char *)a[0], false, (char **)a[1], (char **)a[2]});
    case SYS_execveat:
        return before_exec((struct launch){NULL, false, (char **)a[2], (char **)a[3]});
    case SYS_unshare:
    case SYS_setns:
        before_namespaces(a[number == SYS_setns]);
        return 0;
    default:
        return 0;
    }
}

void children_after_syscall(uint64_t attempt, long number, const uintptr_t a[6], long result)
{
    if (number == SYS_execve || number == SYS_execveat)
        after_exec(attempt != 0, 0);
    else if (number == SYS_wait4 && a[1] != 0)
        after_wait((pid_t)result, (const int *)a[1]);
    else
        children_after_clone(attempt, result);
}
