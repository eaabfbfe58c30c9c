#include "os/private_fd.h"

#include "os/syscall.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>

/* Much higher would make the kernel grow the descriptor table a long way. */
enum { PREFERRED_NUMBER = 1000 };

bool private_fd_identify(struct private_fd *held, int fd)
{
    struct stat status = {0};
    bool is_open = os_syscall(SYS_fstat, fd, &status) == 0;
    *held = (struct private_fd){0, status.st_dev, status.st_ino};
    return is_open;
}

bool private_fd_hold(struct private_fd *held, int fd)
{
    struct rlimit limit = {0};
    if (os_syscall(SYS_getrlimit, RLIMIT_NOFILE, &limit) < 0 || !private_fd_identify(held, fd))
        return false;
    size_t lowest =
        max_size(3, min_size(PREFERRED_NUMBER, limit.rlim_cur - limit.rlim_cur / 32 - 2));
    long number = os_syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, lowest);
    held->number = number > 0 ? (int)number : 0;
    return number > 0;
}

bool private_fd_matches(const struct private_fd *held, int fd)
{
    struct private_fd other;
    return private_fd_identify(&other, fd) && other.device == held->device &&
           other.inode == held->inode;
}

int private_fd_get(struct private_fd *held)
{
    if (held->number != 0 && !private_fd_matches(held, held->number))
        held->number = 0;
    return held->number != 0 ? held->number : -1;
}

void private_fd_close(struct private_fd *held)
{
    if (private_fd_get(held) >= 0)
        os_syscall(SYS_close, held->number);
    held->number = 0;
}
