/* Asks the kernel which system call a thread is blocked in: the signal frame does not say. */
#include "roots/calls/interrupted.h"

#include "os/clock.h"
#include "os/proc/file.h"
#include "os/proc/task.h"
#include "os/syscall.h"
#include "roots/calls/blocking.h"

#include <sys/resource.h>

static uintptr_t take_field(const char **line)
{
    const char *digits = proc_after(*line, " 0x");
    *line = digits ? digits : "";
    return proc_take_number(line, 16);
}

/* A blocked thread's line has the number, six arguments, the stack pointer and the program counter.
 * Any other thread's starts with "running" or "-1". */
static void read_call(int thread, struct call_sighting *sighting)
{
    *sighting = (struct call_sighting){.number = -1};
    struct proc_file file;
    proc_open(&file, PROC_TASKS "/%d/syscall", thread);
    const char *line = proc_next_line(&file);
    if (line && *line >= '0' && *line <= '9') {
        sighting->number = (long)proc_take_number(&line, 10);
        for (size_t i = 0; i < COUNT_OF(sighting->arguments); i++)
            sighting->arguments[i] = take_field(&line);
        sighting->stack_pointer = take_field(&line);
        sighting->program_counter = take_field(&line);
    }
    proc_close(&file);
}

/* The kernel restarts an untimed wait for a futex by itself, and most idle threads are in one. */
static bool may_lose_first_argument(const struct call_sighting *sighting)
{
    return !ARCH_CALL_KEEPS_FIRST_ARGUMENT &&
           blocking_call_describe(sighting->number, sighting->arguments).wait != WAIT_UNKNOWN &&
           (sighting->number != SYS_futex || sighting->arguments[3] != 0);
}

static uint64_t count_sleeps(int thread)
{
    struct task_status status;
    return task_read_status(thread, &status) ? status.sleeps : 0;
}

/* The count must not be newer than the call, so that is read again. */
void interrupted_call_sight(int thread, struct call_sighting *sighting)
{
    read_call(thread, sighting);
    if (may_lose_first_argument(sighting)) {
        uint64_t sleeps = count_sleeps(thread);
        read_call(thread, sighting);
        sighting->sleeps = sleeps;
    }
}

void interrupted_call_stop(struct call_sighting *sighting)
{
    sighting->stopped_at = clock_now();
    struct rusage usage = {0};
    if (sighting->sleeps != 0 && os_syscall(SYS_getrusage, RUSAGE_THREAD, &usage) == 0)
        sighting->sleeps_at_stop = (uint64_t)usage.ru_nvcsw;
}
