/* Calls that a signal ends with EINTR on a socket that has a timeout, or with a short count. */
#include "preload/wrap/noted.h"

#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

WRAPPER ssize_t read(int fd, void *buffer, size_t size)
{
    return NOTED_ON_DESCRIPTOR(SYS_read, fd, buffer, NEXT(read)(fd, buffer, size));
}

WRAPPER ssize_t __read_chk(int fd, void *buffer, size_t size, size_t room)
{
    return NOTED_ON_DESCRIPTOR(SYS_read, fd, buffer, NEXT(__read_chk)(fd, buffer, size, room));
}

WRAPPER ssize_t readv(int fd, const struct iovec *parts, int count)
{
    return NOTED_ON_DESCRIPTOR(SYS_readv, fd, parts, NEXT(readv)(fd, parts, count));
}

WRAPPER ssize_t recv(int fd, void *buffer, size_t size, int flags)
{
    return NOTED_ON_DESCRIPTOR(SYS_recvfrom, fd, buffer, NEXT(recv)(fd, buffer, size, flags));
}

WRAPPER ssize_t __recv_chk(int fd, void *buffer, size_t size, size_t room, int flags)
{
    return NOTED_ON_DESCRIPTOR(SYS_recvfrom, fd, buffer,
                               NEXT(__recv_chk)(fd, buffer, size, room, flags));
}

WRAPPER ssize_t recvfrom(int fd, void *buffer, size_t size, int flags, __SOCKADDR_ARG peer,
                         socklen_t *peer_size)
{
    return NOTED_ON_DESCRIPTOR(SYS_recvfrom, fd, buffer,
                               NEXT(recvfrom)(fd, buffer, size, flags, peer, peer_size));
}

WRAPPER ssize_t __recvfrom_chk(int fd, void *buffer, size_t size, size_t room, int flags,
                               __SOCKADDR_ARG peer, socklen_t *peer_size)
{
    return NOTED_ON_DESCRIPTOR(
        SYS_recvfrom, fd, buffer,
        NEXT(__recvfrom_chk)(fd, buffer, size, room, flags, peer, peer_size));
}

WRAPPER ssize_t recvmsg(int fd, struct msghdr *message, int flags)
{
    return NOTED_ON_DESCRIPTOR(SYS_recvmsg, fd, message, NEXT(recvmsg)(fd, message, flags));
}

WRAPPER int recvmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags,
                     struct timespec *timeout)
{
    return NOTED_ON_DESCRIPTOR(SYS_recvmmsg, fd, messages,
                               NEXT(recvmmsg)(fd, messages, count, flags, timeout));
}

WRAPPER int accept(int fd, __SOCKADDR_ARG peer, socklen_t *peer_size)
{
    return NOTED_ON_DESCRIPTOR(SYS_accept, fd, peer.__sockaddr__,
                               NEXT(accept)(fd, peer, peer_size));
}

WRAPPER int accept4(int fd, __SOCKADDR_ARG peer, socklen_t *peer_size, int flags)
{
    return NOTED_ON_DESCRIPTOR(SYS_accept4, fd, peer.__sockaddr__,
                               NEXT(accept4)(fd, peer, peer_size, flags));
}

WRAPPER int connect(int fd, __CONST_SOCKADDR_ARG peer, socklen_t peer_size)
{
    return NOTED_ON_DESCRIPTOR(SYS_connect, fd, peer.__sockaddr__,
                               NEXT(connect)(fd, peer, peer_size));
}
