/* All but jail_prepare and jail_release run while the world is stopped, or is being stopped. */
#include "os/proc/jail.h"

#include "base/writer.h"
#include "os/private_fd.h"
#include "os/proc/file.h"
#include "os/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <unistd.h>

enum { HIGHEST_ID_LIMIT = 1 << 22 };

/* Neither mem nor pagemap: opened by root, they would give the jailed program more than it has. */
static const struct {
    const char *asked, *opened;
} paths[] = {
    {PROC_SELF "status", "/proc/self/status"},
    {PROC_SELF "maps", "/proc/self/maps"},
    {PROC_SELF "smaps", "/proc/self/smaps"},
    {PROC_LOAD, PROC_LOAD},
};

static struct {
    struct private_fd files[COUNT_OF(paths)];
    /* An fdinfo file describes whatever has its number at the time of reading. So `window`, which
     * is that of `slot`, shows any descriptor that is copied there. */
    struct private_fd slot, window;
    struct statx anonymous; /* an epoll set's */
    int id_limit;
    bool is_prepared;
} jail;

static bool hold(struct private_fd *held, const char *path)
{
    long fd = os_syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_held = private_fd_hold(held, (int)fd);
    os_syscall(SYS_close, fd);
    return is_held;
}

static bool hold_window(void)
{
    if (!private_fd_hold(&jail.slot, jail.files[0].number))
        return false;
    char path[48];
    struct writer writer = WRITER_TO_ARRAY(path);
    writer_print(&writer, "/proc/self/fdinfo/%d", jail.slot.number);
    return hold(&jail.window, writer_string(&writer));
}

/* Unlike fstat, this does not wait for a file server, which may be a stopped thread. */
static long describe(long fd, struct statx *status)
{
    return os_syscall(SYS_statx, fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, status);
}

static bool find_anonymous_device(void)
{
    long set = os_syscall(SYS_epoll_create1, EPOLL_CLOEXEC);
    if (set < 0)
        return false;
    long result = describe(set, &jail.anonymous);
    os_syscall(SYS_close, set);
    return result == 0;
}

void jail_prepare(void)
{
    if (jail.is_prepared)
        return;
    bool complete = true;
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        complete = complete && hold(&jail.files[i], paths[i].opened);
    jail.id_limit = (int)proc_read_field("/proc/sys/kernel/pid_max", "") ?: HIGHEST_ID_LIMIT;
    jail.is_prepared = complete && hold_window() && find_anonymous_device();
    if (!jail.is_prepared)
        jail_release();
}

void jail_release(void)
{
    jail.is_prepared = false;
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        private_fd_close(&jail.files[i]);
    private_fd_close(&jail.slot);
    private_fd_close(&jail.window);
}

bool jail_is_prepared(void)
{
    return jail.is_prepared;
}

static int rewound(struct private_fd *held)
{
    int fd = private_fd_get(held);
    return fd >= 0 && os_syscall(SYS_lseek, fd, 0, SEEK_SET) == 0 ? fd : -1;
}

int jail_file(const char *path)
{
    for (size_t i = 0; jail.is_prepared && i < COUNT_OF(paths); i++) {
        if (strcmp(path, paths[i].asked) == 0)
            return rewound(&jail.files[i]);
    }
    return -1;
}

int jail_view(int fd)
{
    bool is_shown = private_fd_get(&jail.slot) >= 0 && private_fd_get(&jail.files[0]) >= 0 &&
                    private_fd_get(&jail.window) >= 0 &&
                    os_syscall(SYS_dup3, fd, jail.slot.number, O_CLOEXEC) >= 0;
    return is_shown ? rewound(&jail.window) : -1;
}

void jail_end_view(void)
{
    if (jail.slot.number != 0 && jail.files[0].number != 0)
        os_syscall(SYS_dup3, jail.files[0].number, jail.slot.number, O_CLOEXEC);
}

bool jail_list_viewable(void (*found)(void *context, int fd), void *context)
{
    int table_size = (int)proc_read_field(PROC_SELF "status", "FDSize:");
    for (int fd = 0; fd < table_size; fd++) {
        if (os_syscall(SYS_fcntl, fd, F_GETFD) == -EBADF) /* most are, and this is quicker */
            continue;
        struct statx status = {0};
        if (describe(fd, &status) != 0)
            return false;
        if (status.stx_dev_major == jail.anonymous.stx_dev_major &&
            status.stx_dev_minor == jail.anonymous.stx_dev_minor)
            found(context, fd);
    }
    return table_size != 0;
}

int jail_id_limit(void)
{
    return jail.id_limit;
}
