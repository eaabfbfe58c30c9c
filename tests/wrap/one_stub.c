/* Preloaded after the library. Like libc 2.41, it makes its calls from one stub whose code does not
 * tell their numbers. */
#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

_Atomic int calls_through_stub;

static __attribute__((noinline)) long stub(long number, const long arguments[6])
{
    calls_through_stub++;
    __asm__ volatile("mov (%1), %%rdi; mov 8(%1), %%rsi; mov 16(%1), %%rdx\n"
                     "mov 24(%1), %%r10; mov 32(%1), %%r8; mov 40(%1), %%r9\n"
                     "nop; syscall"
                     : "+a"(number)
                     : "b"(arguments)
                     : "rdi", "rsi", "rdx", "r10", "r8", "r9", "rcx", "r11", "memory");
    if (number >= 0)
        return number;
    errno = (int)-number;
    return -1;
}

int poll(struct pollfd *fds, nfds_t count, int timeout)
{
    return (int)stub(SYS_poll, (long[6]){(long)fds, (long)count, timeout});
}

int pause(void)
{
    return (int)stub(SYS_pause, (long[6]){0});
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
