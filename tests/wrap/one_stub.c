/* Preloaded after the library. Like libc 2.41, it makes its calls from one stub whose code does not
 * tell what they are. */
#include "machine.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

_Atomic int calls_through_stub;

static long finish(long result)
{
    if (result >= 0)
        return result;
    errno = (int)-result;
    return -1;
}

static __attribute__((noinline)) long stub(long number, const long arguments[6])
{
    calls_through_stub++;
    return finish(opaque_call(number, arguments));
}

int poll(struct pollfd *fds, nfds_t count, int timeout)
{
    return (int)finish(opaque_poll(fds, (long)count, timeout));
}

int pause(void)
{
    return (int)finish(opaque_pause());
}

int nanosleep(const struct timespec *time, struct timespec *left)
{
    return (int)stub(SYS_clock_nanosleep, (long[6]){CLOCK_REALTIME, 0, (long)time, (long)left});
}

ssize_t read(int fd, void *buffer, size_t size)
{
    return stub(SYS_read, (long[6]){fd, (long)buffer, (long)size});
}

ssize_t write(int fd, const void *buffer, size_t size)
{
    return stub(SYS_write, (long[6]){fd, (long)buffer, (long)size});
}
