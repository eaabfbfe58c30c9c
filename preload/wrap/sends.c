/* Calls that send a message, which may hold the only pointer to a block. */
#undef _FILE_OFFSET_BITS /* or sendfile would name sendfile64 */

#include "heap/keep.h"
#include "preload/wrap/handed_over.h"
#include "preload/wrap/noted.h"

#include <mqueue.h>
#include <sys/eventfd.h>
#include <sys/msg.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <unistd.h>

WRAPPER ssize_t write(int fd, const void *buffer, size_t size)
{
    hand_over_bytes(fd, buffer, size);
    return NOTED_ON_DESCRIPTOR(SYS_write, fd, buffer, NEXT(write)(fd, buffer, size));
}

WRAPPER ssize_t writev(int fd, const struct iovec *parts, int count)
{
    hand_over_vectors(fd, parts, (size_t)count);
    return NOTED_ON_DESCRIPTOR(SYS_writev, fd, parts, NEXT(writev)(fd, parts, count));
}

WRAPPER ssize_t send(int fd, const void *buffer, size_t size, int flags)
{
    hand_over_bytes(ANY_QUEUE, buffer, size);
    return NOTED_ON_DESCRIPTOR(SYS_sendto, fd, buffer, NEXT(send)(fd, buffer, size, flags));
}

WRAPPER ssize_t sendto(int fd, const void *buffer, size_t size, int flags,
                       __CONST_SOCKADDR_ARG peer, socklen_t peer_size)
{
    hand_over_bytes(ANY_QUEUE, buffer, size);
    return NOTED_ON_DESCRIPTOR(SYS_sendto, fd, buffer,
                               NEXT(sendto)(fd, buffer, size, flags, peer, peer_size));
}

WRAPPER ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    hand_over_message(ANY_QUEUE, message);
    return NOTED_ON_DESCRIPTOR(SYS_sendmsg, fd, message, NEXT(sendmsg)(fd, message, flags));
}

WRAPPER int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    hand_over_messages(ANY_QUEUE, messages, count);
    return NOTED_ON_DESCRIPTOR(SYS_sendmmsg, fd, messages,
                               NEXT(sendmmsg)(fd, messages, count, flags));
}

/* These two are here for their notes alone. */
WRAPPER ssize_t sendfile(int fd, int source, off_t *offset, size_t size)
{
    return NOTED_ON_DESCRIPTOR(SYS_sendfile, fd, source, NEXT(sendfile)(fd, source, offset, size));
}

WRAPPER ssize_t sendfile64(int fd, int source, off64_t *offset, size_t size)
{
    return NOTED_ON_DESCRIPTOR(SYS_sendfile, fd, source,
                               NEXT(sendfile64)(fd, source, offset, size));
}

WRAPPER int msgsnd(int id, const void *message, size_t size, int flags)
{
    hand_over_typed(message, size);
    return NOTED(SYS_msgsnd, id, message, START_UNKNOWN, NEXT(msgsnd)(id, message, size, flags));
}

WRAPPER int mq_send(mqd_t queue, const char *message, size_t size, unsigned priority)
{
    hand_over_bytes(ANY_QUEUE, message, size);
    return NEXT(mq_send)(queue, message, size, priority);
}

WRAPPER int mq_timedsend(mqd_t queue, const char *message, size_t size, unsigned priority,
                         const struct timespec *deadline)
{
    hand_over_bytes(ANY_QUEUE, message, size);
    return NEXT(mq_timedsend)(queue, message, size, priority, deadline);
}

WRAPPER int eventfd_write(int fd, eventfd_t value)
{
    heap_keep_until_freed(value);
    return NEXT(eventfd_write)(fd, value);
}
