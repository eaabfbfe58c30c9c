#include "os/private_fd.h"

#include "os/syscall.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>

/* Much higher would make the kernel grow the descriptor table a long way. */
enum { PREFERRED_NUMBER = 1000 };

bool private_fd_hold(struct private_fd *held, int fd)
{
    struct rlimit limit = {0};
    struct stat status = {0};
    if (os_syscall(SYS_getrlimit, RLIMIT_NOFILE, &limit) < 0 ||
        os_syscall(SYS_fstat, fd, &status) < 0)
        return false;
    size_t lowest =
        max_size(3, min_size(PREFERRED_NUMBER, limit.rlim_cur - limit.rlim_cur / 32 - 2));
    long number = os_syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, lowest);
    *held = (struct private_fd){number > 0 ? (int)number : 0, status.st_dev, status.st_ino};
    return number > 0;
}

bool private_fd_matches(const struct private_fd *held, int fd)
{
    struct stat status = {0};
    return os_syscall(SYS_fstat, fd, &status) == 0 && status.st_dev == held->device &&
           status.st_ino == held->inode;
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
