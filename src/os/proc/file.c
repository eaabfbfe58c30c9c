/* Runs while the world is stopped, or is being stopped. */
#include "os/proc/file.h"

#include "base/writer.h"
#include "os/proc/jail.h"
#include "os/syscall.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/statfs.h>

enum { PATH_CAPACITY = 128, DOT_ENTRIES = 2 };

/* A thread that is still running may have closed the descriptor, and been given its number. */
static bool close_if_ours(int fd)
{
    struct statfs system = {0};
    long result = os_syscall(SYS_fstatfs, fd, &system);
    if (result == -EBADF || (result == 0 && system.f_type != PROC_SUPER_MAGIC))
        return false;
    return os_syscall(SYS_close, fd) == 0;
}

static void begin_reading(struct proc_file *file, int fd)
{
    file->fd = fd;
    file->failed = fd < 0;
    file->in_long_line = false;
    file->next = file->length = 0;
}

void proc_open(struct proc_file *file, const char *path_format, ...)
{
    char path[PATH_CAPACITY];
    struct writer writer = WRITER_TO_ARRAY(path);
    va_list arguments;
    va_start(arguments, path_format);
    writer_print_list(&writer, path_format, arguments);
    va_end(arguments);
    int held = jail_file(writer_string(&writer));
    file->source = held >= 0 ? PROC_HELD : PROC_OPENED;
    begin_reading(
        file, held >= 0 ? held : (int)os_syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC));
}

void proc_open_descriptor_info(struct proc_file *file, int fd)
{
    if (!jail_is_prepared())
        return proc_open(file, PROC_SELF "fdinfo/%d", fd);
    file->source = PROC_VIEWED;
    begin_reading(file, jail_view(fd));
}

uint64_t proc_read_field(const char *path, const char *name)
{
    struct proc_file file;
    proc_open(&file, "%s", path);
    const char *line = proc_next_line(&file);
    while (line && !proc_after(line, name))
        line = proc_next_line(&file);
    uint64_t value = line ? proc_field(line, name, 10) : 0;
    return proc_close(&file) ? value : 0;
}

static bool refill(struct proc_file *file)
{
    file->length -= file->next;
    memmove(file->buffer, file->buffer + file->next, file->length);
    file->next = 0;
    long count = os_syscall(SYS_read, file->fd, file->buffer + file->length,
                            PROC_LINE_CAPACITY - file->length);
    file->failed = count < 0;
    file->length += count > 0 ? (size_t)count : 0;
    return count > 0;
}

const char *proc_next_line(struct proc_file *file)
{
    while (!file->failed) {
        char *line = file->buffer + file->next;
        size_t unread = file->length - file->next;
        char *newline = memchr(line, '\n', unread);
        if (newline == NULL && unread < PROC_LINE_CAPACITY) {
            if (!refill(file))
                break;
            continue;
        }
        size_t length = newline ? (size_t)(newline - line) : unread;
        line[length] = '\0';
        file->next += min_size(length + 1, unread);
        bool is_remainder = file->in_long_line;
        file->in_long_line = newline == NULL;
        if (!is_remainder)
            return line;
    }
    return NULL;
}

bool proc_close(struct proc_file *file)
{
    if (file->source == PROC_VIEWED && file->fd >= 0)
        jail_end_view();
    return (file->source != PROC_OPENED || close_if_ours(file->fd)) && !file->failed;
}

bool proc_list(const char *path, int skipped, void (*found)(void *context, int number),
               void *context)
{
    int folder = (int)os_syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (skipped != 0)
        os_syscall(SYS_lseek, folder, skipped + DOT_ENTRIES, SEEK_SET);
    _Alignas(struct dirent64) char entries[4096] = "";
    long length;
    while ((length = os_syscall(SYS_getdents64, folder, entries, sizeof entries)) > 0) {
        for (long at = 0; at < length;) {
            const struct dirent64 *entry = (const struct dirent64 *)(entries + at);
            if (entry->d_name[0] != '.')
                found(context, (int)proc_number(entry->d_name, 10));
            at += entry->d_reclen;
        }
    }
    return close_if_ours(folder) && length == 0;
}

const char *proc_after(const char *text, const char *prefix)
{
    for (; *prefix != '\0'; prefix++, text++) {
        if (*text != *prefix)
            return NULL;
    }
    return text;
}

static bool is_blank(char character)
{
    return character == ' ' || character == '\t';
}

static unsigned digit_value(char digit)
{
    if (digit >= '0' && digit <= '9')
        return (unsigned)(digit - '0');
    return digit >= 'a' ? (unsigned)(digit - 'a') + 10 : UINT32_MAX;
}

uint64_t proc_take_number(const char **text, unsigned base)
{
    uint64_t number = 0;
    const char *at = proc_skip_words(*text, 0);
    for (; digit_value(*at) < base; at++)
        number = number * base + digit_value(*at);
    *text = at;
    return number;
}

const char *proc_skip_words(const char *text, int count)
{
    for (;; count--) {
        while (is_blank(*text))
            text++;
        if (count == 0)
            return text;
        while (*text != '\0' && !is_blank(*text))
            text++;
    }
}
