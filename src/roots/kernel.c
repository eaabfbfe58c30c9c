/* Runs while the world is stopped. */
#include "roots/kernel.h"

#include "base/writer.h"
#include "os/proc/file.h"
#include "os/proc/jail.h"
#include "os/syscall.h"
#include "roots/rings.h"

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
    struct ring_census rings;
    enum skip_reason failure;
};

static void visit_value(const struct root_visitor *visitor, uintptr_t value, const char *name)
{
    struct range word = {(uintptr_t)&value, (uintptr_t)(&value + 1)};
    if (value != 0)
        visitor->visit(visitor->context,
                       &(struct root){.kind = ROOT_KERNEL, .readable = word, .name = name});
}

/* Visits the hexadecimal number after `marker`, if the line starts with `prefix` and has one. */
static bool visit_field(const struct root_visitor *visitor, const char *line, const char *prefix,
                        const char *marker, const char *name)
{
    const char *field = proc_after(line, prefix) ? strstr(line, marker) : NULL;
    if (field)
        visit_value(visitor, proc_field(field, marker, 16), name);
    return field != NULL;
}

struct descriptor_info {
    bool has_epoll_entry;
    struct ring_info ring;
};

static struct descriptor_info visit_info(struct search *search, int fd)
{
    struct descriptor_info info = {0};
    struct proc_file file;
    proc_open_descriptor_info(&file, fd);
    for (const char *line; (line = proc_next_line(&file));) {
        if (visit_field(search->visitor, line, "tfd:", "data:", "epoll"))
            info.has_epoll_entry = true;
        else
            visit_value(search->visitor, ring_parse_line(&info.ring, line), "io_uring");
    }
    if (!proc_close(&file))
        search->failure = SKIP_NO_PROC;
    return info;
}

/* gVisor does not list an epoll set's entries, so there every set looks empty. One that is known
 * not to be settles it. */
static void confirm_empty_set(struct search *search)
{
    static bool kernel_lists_entries;
    if (kernel_lists_entries)
        return;
    long outer = os_syscall(SYS_epoll_create1, EPOLL_CLOEXEC);
    long inner = os_syscall(SYS_epoll_create1, EPOLL_CLOEXEC);
    os_syscall(SYS_epoll_ctl, outer, EPOLL_CTL_ADD, inner, &(struct epoll_event){0});
    kernel_lists_entries = visit_info(search, (int)outer).has_epoll_entry;
    os_syscall(SYS_close, inner);
    os_syscall(SYS_close, outer);
    if (!kernel_lists_entries)
        search->failure = SKIP_NO_PROC;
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
        struct descriptor_info info = visit_info(search, fd);
        rings_count(&search->rings, &info.ring);
    } else if (strcmp(target, "anon_inode:[eventpoll]") == 0) {
        if (!visit_info(search, fd).has_epoll_entry)
            confirm_empty_set(search);
    }
}

/* In a jail, only what its fdinfo says tells what a descriptor is. */
static void examine_unnamed(void *context, int fd)
{
    struct search *search = context;
    struct descriptor_info info = visit_info(search, fd);
    if (info.ring.counters_seen != 0 || info.ring.in_lists)
        rings_count(&search->rings, &info.ring);
    else if (!info.has_epoll_entry)
        confirm_empty_set(search);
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

/* Not every kernel has this file, and no jail, so the wrapper of timer_create keeps the values too.
 */
static void visit_timers(const struct root_visitor *visitor)
{
    struct proc_file file;
    proc_open(&file, "/proc/self/timers");
    for (const char *line; (line = proc_next_line(&file));)
        visit_field(visitor, line, "signal:", "/", "timer");
    proc_close(&file);
}

enum skip_reason kernel_roots_scan(const struct root_visitor *visitor)
{
    visit_timers(visitor);
    struct search search = {.visitor = visitor};
    bool complete = jail_is_prepared() ? jail_list_viewable(examine_unnamed, &search)
                                       : proc_list(DESCRIPTORS, examine_crowded_numbers(&search),
                                                   examine_descriptor, &search);
    if (!complete)
        return SKIP_NO_PROC;
    return search.failure != SKIP_NONE ? search.failure : rings_find_obstacle(&search.rings);
}
