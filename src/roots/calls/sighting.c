/* Asks the kernel which system call a thread is blocked in: the signal frame does not say. */
#include "roots/calls/interrupted.h"

#include "os/clock.h"
#include "os/syscall.h"

#include <fcntl.h>
#include <string.h>

enum { PATH_SIZE = 40, LINE_SIZE = 200, FIELDS_AFTER_NUMBER = 8 };

/* Fills `buffer` from its end. */
static const char *format_path(char buffer[PATH_SIZE], int thread)
{
    static const char prefix[] = "/proc/self/task/", suffix[] = "/syscall";
    char *path = memcpy(buffer + PATH_SIZE - sizeof suffix, suffix, sizeof suffix);
    for (; thread > 0; thread /= 10)
        *--path = (char)('0' + thread % 10);
    return memcpy(path - (sizeof prefix - 1), prefix, sizeof prefix - 1);
}

static const char *parse_digits(const char *text, unsigned base, uintptr_t *value)
{
    for (*value = 0; *text >= '0'; text++)
        *value = *value * base + (uintptr_t)(*text >= 'a' ? *text - 'a' + 10 : *text - '0');
    return text;
}

/* A blocked thread's line has the number, six arguments, the stack pointer and the program counter.
 * Any other thread's starts with "running" or "-1". */
static void parse_line(const char *line, struct call_sighting *sighting)
{
    if (*line < '0' || *line > '9')
        return;
    uintptr_t number, fields[FIELDS_AFTER_NUMBER];
    line = parse_digits(line, 10, &number);
    for (size_t i = 0; i < FIELDS_AFTER_NUMBER; i++) {
        if (*line != ' ')
            return;
        line = parse_digits(line + strlen(" 0x"), 16, &fields[i]);
    }
    sighting->number = (long)number;
    memcpy(sighting->arguments, fields, sizeof sighting->arguments);
    sighting->stack_pointer = fields[6];
    sighting->program_counter = fields[7];
}

void interrupted_call_sight(int thread, struct call_sighting *sighting)
{
    *sighting = (struct call_sighting){.number = -1};
    char path[PATH_SIZE], line[LINE_SIZE] = "";
    long fd = os_syscall(SYS_openat, AT_FDCWD, format_path(path, thread), O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    os_syscall(SYS_read, fd, line, sizeof line - 1);
    os_syscall(SYS_close, fd);
    parse_line(line, sighting);
}

void interrupted_call_stop(struct call_sighting *sighting)
{
    sighting->stopped_at = clock_now();
}
