#include "os/output.h"

#include "base/options.h"
#include "base/say.h"
#include "os/private_fd.h"
#include "os/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

static struct private_fd errors;
static char program_name[NAME_MAX + 1];

void output_anchor_path(char *path)
{
    if (path[0] == '\0' || path[0] == '/')
        return;
    char folder[OPTION_TEXT_CAPACITY] = "", anchored[OPTION_TEXT_CAPACITY];
    if (os_syscall(SYS_getcwd, folder, sizeof folder) <= 0)
        return;
    struct writer text = WRITER_TO_ARRAY(anchored);
    for (const char *letter = folder; *letter; letter++)
        writer_print(&text, *letter == '%' ? "%%%c" : "%c", *letter);
    writer_print(&text, "/%s", path);
    if (!text.failed)
        memcpy(path, writer_string(&text), text.length + 1);
}

void output_expand_path(struct writer *path, const char *pattern, int process)
{
    for (; *pattern; pattern++) {
        bool escaped = pattern[0] == '%' && (pattern[1] == 'p' || pattern[1] == '%');
        pattern += escaped;
        if (escaped && *pattern == 'p')
            writer_print(path, "%d", process);
        else
            writer_put(path, pattern, 1);
    }
}

int output_open(const char *pattern, int flags)
{
    char buffer[OPTION_TEXT_CAPACITY + 64];
    struct writer path = WRITER_TO_ARRAY(buffer);
    output_expand_path(&path, pattern, os_process_id());
    long fd = os_syscall(SYS_openat, AT_FDCWD, writer_string(&path),
                         O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | flags, 0666);
    if (fd < 0)
        say("cannot write %s: %s", buffer, strerrordesc_np((int)-fd));
    return fd < 0 ? -1 : (int)fd;
}

void output_hold_errors(bool keeps_open)
{
    if (private_fd_get(&errors) >= 0)
        return;
    if (keeps_open && options.output[0] == '\0')
        private_fd_hold(&errors, STDERR_FILENO);
    else
        private_fd_identify(&errors, STDERR_FILENO);
}

void output_after_fork(void)
{
    private_fd_close(&errors);
}

int output_errors(void)
{
    return private_fd_matches(&errors, STDERR_FILENO) ? STDERR_FILENO : private_fd_get(&errors);
}

__attribute__((constructor(101))) static void note_program_name(void)
{
    const char *name = program_invocation_short_name;
    memcpy(program_name, name, strnlen(name, sizeof program_name - 1));
}

const char *output_program_name(void)
{
    return program_name[0] != '\0' ? program_name : program_invocation_short_name;
}
