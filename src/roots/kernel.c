/* Runs while the world is stopped. */
#include "roots/kernel.h"

#include "base/writer.h"
#include "os/proc/file.h"
#include "os/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>

#define DESCRIPTORS PROC_SELF "fd"

enum { CROWD = 256 };

struct search {
    const struct root_visitor *visitor;
    enum skip_reason failure;
};

/* Visits the hexadecimal number after `marker`, in each line that starts with `prefix`.
 * Returns whether there was one. */
static bool visit_values(const struct root_visitor *visitor, struct proc_file *file,
                         const char *prefix, const char *marker, const char *name)
{
    bool any = false;
    for (const char *line; (line = proc_next_line(file));) {
        const char *field = proc_after(line, prefix) ? strstr(line, marker) : NULL;
        if (field == NULL)
            continue;
        uintptr_t value = proc_field(field, marker, 16);
        struct range word = {(uintptr_t)&value, (uintptr_t)(&value + 1)};
        visitor->visit(visitor->context,
                       &(struct root){.kind = ROOT_KERNEL, .readable = word, .name = name});
        any = true;
    }
    return any;
}

static bool visit_epoll_entries(struct search *search, int fd)
{
    struct proc_file file;
    proc_open(&file, PROC_SELF "fdinfo/%d", fd);
    bool any = visit_values(search->visitor, &file, "tfd:", "data:", "epoll");
    if (!proc_close(&file))
        search->failure = SKIP_NO_PROC;
    return any;
}

/* gVisor does not, so there every set looks empty. One that is known not to be settles it. */
static bool kernel_lists_epoll_entries(struct search *search)
{
    static bool lists;
    if (lists)
        return true;
    long outer = os_syscall(SYS_epoll_create1, EPOLL_CLOEXEC);
    long inner = os_syscall(SYS_epoll_create1, EPOLL_CLOEXEC);
    os_syscall(SYS_epoll_ctl, outer, EPOLL_CTL_ADD, inner, &(struct epoll_event){0});
    lists = visit_epoll_entries(search, (int)outer);
    os_syscall(SYS_close, inner);
    os_syscall(SYS_close, outer);
    return lists;
}

static void examine_descriptor(void *context, int fd)
{
    struct search *search = context;
    char path[48], target[32] = "";
    struct writer writer = WRITER_TO_ARRAY(path);
    writer_print(&writer, DESCRIPTORS "/%d", fd);
    long length =
        os_syscall(SYS_readlinkat, AT_FDCWD, writer_string(&writer), target, sizeof target - 1);
    if (length < 0 && length != -ENAMETOOLONG) {
        search->failure = SKIP_NO_PROC;
    } else if (strcmp(target, "anon_inode:[io_uring]") == 0) {
        search->failure = SKIP_IO_URING;
    } else if (strcmp(target, "anon_inode:[eventpoll]") == 0) {
        if (!visit_epoll_entries(search, fd) && !kernel_lists_epoll_entries(search))
            search->failure = SKIP_NO_PROC;
    }
}

/* A server's descriptors are mostly sockets, at the lowest numbers, and asking each is ten times
 * quicker than /proc. Returns how many numbers that covered. */
static int examine_crowded_numbers(struct search *search)
{
    struct stat folder = {0}; /* since Linux 6.2, its size is the number of descriptors */
    os_syscall(SYS_newfstatat, AT_FDCWD, DESCRIPTORS, &folder, 0);
    int count = folder.st_size >= CROWD ? (int)folder.st_size : 0;
    for (int fd = 0; fd < count; fd++) {
        int type;
        socklen_t size = sizeof type;
        long result = os_syscall(SYS_getsockopt, fd, SOL_SOCKET, SO_TYPE, &type, &size);
        if (result != 0 && result != -EBADF)
            examine_descriptor(search, fd);
    }
    return count;
}

enum skip_reason kernel_roots_scan(const struct root_visitor *visitor)
{
    /* Not every kernel has this file, so the wrapper of timer_create keeps the values too. */
    struct proc_file timers;
    proc_open(&timers, "/proc/self/timers");
    visit_values(visitor, &timers, "signal:", "/", "timer");
    proc_close(&timers);

    struct search search = {.visitor = visitor};
    int examined = examine_crowded_numbers(&search);
    return proc_list(DESCRIPTORS, examined, examine_descriptor, &search) ? search.failure
                                                                         : SKIP_NO_PROC;
}
