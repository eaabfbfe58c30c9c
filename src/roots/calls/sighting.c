/* Asks the kernel which system call a thread is blocked in: the signal frame does not say. */
#include "roots/calls/interrupted.h"

#include "os/clock.h"
#include "os/proc/file.h"
#include "os/proc/task.h"

static uintptr_t take_field(const char **line)
{
    const char *digits = proc_after(*line, " 0x");
    *line = digits ? digits : "";
    return proc_take_number(line, 16);
}

/* A blocked thread's line has the number, six arguments, the stack pointer and the program counter.
 * Any other thread's starts with "running" or "-1". */
void interrupted_call_sight(int thread, struct call_sighting *sighting)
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

void interrupted_call_stop(struct call_sighting *sighting)
{
    sighting->stopped_at = clock_now();
}
