/* Runs while the world is being stopped. */
#include "os/proc/task.h"

#include "os/clock.h"
#include "os/helper.h"
#include "os/proc/file.h"
#include "os/proc/jail.h"
#include "os/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

enum { FLAG_IO_WORKER = 0x10, FLAG_USER_WORKER = 0x4000, WORDS_BEFORE_FLAGS = 7 };

static size_t count_threads(void)
{
    if (jail_is_prepared())
        return proc_read_field(PROC_SELF "status", "Threads:");
    struct stat folder = {0};
    os_syscall(SYS_newfstatat, AT_FDCWD, PROC_TASKS, &folder, 0);
    return folder.st_nlink > 2 ? folder.st_nlink - 2 : 0;
}

size_t task_count(void)
{
    size_t count = count_threads(); /* first, in case a filter kills the helper meanwhile */
    return excess(count, helper_thread_id() != 0);
}

int task_newest_id(void)
{
    enum { WORDS_BEFORE_ID = 4 };
    struct proc_file file;
    proc_open(&file, PROC_LOAD);
    const char *line = proc_next_line(&file);
    int id = line ? (int)proc_number(proc_skip_words(line, WORDS_BEFORE_ID), 10) : 0;
    proc_close(&file);
    return id;
}

bool task_ids_agree(void)
{
    char target[64] = ""; /* "process/task/thread" */
    os_syscall(SYS_readlinkat, AT_FDCWD, "/proc/thread-self", target, sizeof target - 1);
    const char *rest = target;
    return (int)proc_take_number(&rest, 10) == os_process_id() &&
           (int)proc_field(rest, "/task/", 10) == os_thread_id();
}

static void parse_status_line(const char *line, struct task_status *status)
{
    if (proc_after(line, "State:"))
        status->state = *proc_skip_words(line, 1);
    /* One id for each namespace, the innermost last. */
    for (const char *ids = proc_after(line, "NSpid:"); ids && proc_number(ids, 10) != 0;)
        status->id = (int)proc_take_number(&ids, 10);
    status->pending |= proc_field(line, "SigPnd:", 16);
    status->blocked |= proc_field(line, "SigBlk:", 16);
    status->seccomp_mode |= proc_field(line, "Seccomp:", 10);
    status->seccomp_filters |= proc_field(line, "Seccomp_filters:", 10);
    status->sleeps |= proc_field(line, "voluntary_ctxt_switches:", 10);
}

bool task_read_status(int proc_id, struct task_status *status)
{
    struct proc_file file;
    if (proc_id == TASK_SELF)
        proc_open(&file, PROC_SELF "status");
    else
        proc_open(&file, PROC_TASKS "/%d/status", proc_id);
    *status = (struct task_status){.id = proc_id};
    for (const char *line; (line = proc_next_line(&file));)
        parse_status_line(line, status);
    return proc_close(&file) && status->state != '\0';
}

enum task_kind task_read_kind(int proc_id)
{
    struct proc_file file;
    proc_open(&file, PROC_TASKS "/%d/stat", proc_id);
    uint64_t flags = 0;
    /* The thread's name comes first, and may hold parentheses and newlines. */
    for (const char *line; (line = proc_next_line(&file));) {
        const char *name_end = strrchr(line, ')');
        flags = name_end ? proc_number(proc_skip_words(name_end, WORDS_BEFORE_FLAGS), 10) : 0;
    }
    if (!proc_close(&file))
        return TASK_PROGRAM;
    if (flags & FLAG_IO_WORKER)
        return TASK_IO_URING_WORKER;
    return flags & FLAG_USER_WORKER ? TASK_KERNEL_WORKER : TASK_PROGRAM;
}

bool task_exists(int id)
{
    return os_syscall(SYS_tgkill, os_process_id(), id, 0) != -ESRCH;
}

uint64_t task_processor_time(int id)
{
    enum { CLOCK_OF_THREAD = 6 };
    struct timespec time = {0};
    os_syscall(SYS_clock_gettime, (clockid_t)(~(unsigned)id << 3 | CLOCK_OF_THREAD), &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}
