/* Sleeps, polls and other waits that a signal ends with EINTR. */
#include "preload/wrap/noted.h"

#include <errno.h>
#include <poll.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/msg.h>
#include <sys/random.h>
#include <sys/select.h>
#include <sys/sem.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

/* The kernel writes the time left when the stop signal ends a sleep. The program's variable, which
 * is often the request itself, must change only if its own signal does. */
#define SLEEP(clock, time, left, interrupted, call)                                \
    ({                                                                             \
        struct timespec own_left;                                                  \
        int result = NOTED(SYS_clock_nanosleep, clock, time, START_UNKNOWN, call); \
        if ((left) && (interrupted))                                               \
            *(left) = own_left;                                                    \
        result;                                                                    \
    })

WRAPPER int nanosleep(const struct timespec *time, struct timespec *left)
{
    return SLEEP(CLOCK_REALTIME, time, left, result == -1 && errno == EINTR,
                 NEXT(nanosleep)(time, &own_left));
}

/* libc gives the kernel another name for the process's processor time. */
static clockid_t kernel_clock(clockid_t clock)
{
    enum { CLOCK_OF_PROCESS_0 = -6 };
    return clock == CLOCK_PROCESS_CPUTIME_ID ? CLOCK_OF_PROCESS_0 : clock;
}

WRAPPER int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time,
                            struct timespec *left)
{
    return SLEEP(kernel_clock(clock), time, left, result == EINTR && !(flags & TIMER_ABSTIME),
                 NEXT(clock_nanosleep)(clock, flags, time, &own_left));
}

WRAPPER int thrd_sleep(const struct timespec *time, struct timespec *left)
{
    return SLEEP(CLOCK_REALTIME, time, left, result == -1, NEXT(thrd_sleep)(time, &own_left));
}

WRAPPER int usleep(useconds_t time)
{
    return NOTED(SYS_clock_nanosleep, CLOCK_REALTIME, 0, start_if(time != 0), NEXT(usleep)(time));
}

WRAPPER unsigned sleep(unsigned seconds)
{
    return NOTED(SYS_clock_nanosleep, CLOCK_REALTIME, 0, START_UNKNOWN, NEXT(sleep)(seconds));
}

WRAPPER int poll(struct pollfd *fds, nfds_t count, int timeout)
{
    return NOTED(ARCH_LIBC_POLL, fds, count, start_if(timeout > 0),
                 NEXT(poll)(fds, count, timeout));
}

WRAPPER int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room)
{
    return NOTED(ARCH_LIBC_POLL, fds, count, start_if(timeout > 0),
                 NEXT(__poll_chk)(fds, count, timeout, room));
}

WRAPPER int ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                  const sigset_t *mask)
{
    return NOTED(SYS_ppoll, fds, count, START_UNKNOWN, NEXT(ppoll)(fds, count, timeout, mask));
}

WRAPPER int __ppoll_chk(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                        const sigset_t *mask, size_t room)
{
    return NOTED(SYS_ppoll, fds, count, START_UNKNOWN,
                 NEXT(__ppoll_chk)(fds, count, timeout, mask, room));
}

WRAPPER int select(int count, fd_set *in, fd_set *out, fd_set *urgent, struct timeval *timeout)
{
    return NOTED(SYS_pselect6, count, in, START_UNKNOWN,
                 NEXT(select)(count, in, out, urgent, timeout));
}

WRAPPER int pselect(int count, fd_set *in, fd_set *out, fd_set *urgent,
                    const struct timespec *timeout, const sigset_t *mask)
{
    return NOTED(SYS_pselect6, count, in, START_UNKNOWN,
                 NEXT(pselect)(count, in, out, urgent, timeout, mask));
}

WRAPPER int epoll_wait(int fd, struct epoll_event *events, int count, int timeout)
{
    return NOTED(ARCH_LIBC_EPOLL_WAIT, fd, events, start_if(timeout > 0),
                 NEXT(epoll_wait)(fd, events, count, timeout));
}

WRAPPER int epoll_pwait(int fd, struct epoll_event *events, int count, int timeout,
                        const sigset_t *mask)
{
    return NOTED(SYS_epoll_pwait, fd, events, start_if(timeout > 0),
                 NEXT(epoll_pwait)(fd, events, count, timeout, mask));
}

WRAPPER int epoll_pwait2(int fd, struct epoll_event *events, int count,
                         const struct timespec *timeout, const sigset_t *mask)
{
    return NOTED(SYS_epoll_pwait2, fd, events, start_if(timeout),
                 NEXT(epoll_pwait2)(fd, events, count, timeout, mask));
}

WRAPPER int pause(void)
{
    return NOTED(ARCH_LIBC_PAUSE, 0, 0, START_UNKNOWN, NEXT(pause)());
}

WRAPPER int sigsuspend(const sigset_t *mask)
{
    return NOTED(SYS_rt_sigsuspend, mask, sizeof(uint64_t), START_UNKNOWN, NEXT(sigsuspend)(mask));
}

WRAPPER int sem_timedwait(sem_t *semaphore, const struct timespec *deadline)
{
    return NOTED(SYS_futex, semaphore, deadline, START_UNKNOWN,
                 NEXT(sem_timedwait)(semaphore, deadline));
}

WRAPPER int sem_clockwait(sem_t *semaphore, clockid_t clock, const struct timespec *deadline)
{
    return NOTED(SYS_futex, semaphore, deadline, START_UNKNOWN,
                 NEXT(sem_clockwait)(semaphore, clock, deadline));
}

WRAPPER int semop(int id, struct sembuf *steps, size_t count)
{
    return NOTED(SYS_semtimedop, id, steps, START_UNKNOWN, NEXT(semop)(id, steps, count));
}

WRAPPER int semtimedop(int id, struct sembuf *steps, size_t count, const struct timespec *timeout)
{
    return NOTED(SYS_semtimedop, id, steps, start_if(timeout),
                 NEXT(semtimedop)(id, steps, count, timeout));
}

WRAPPER ssize_t msgrcv(int id, void *message, size_t size, long type, int flags)
{
    return NOTED(SYS_msgrcv, id, message, START_UNKNOWN,
                 NEXT(msgrcv)(id, message, size, type, flags));
}

WRAPPER ssize_t getrandom(void *buffer, size_t size, unsigned flags)
{
    return NOTED(SYS_getrandom, buffer, size, START_UNKNOWN, NEXT(getrandom)(buffer, size, flags));
}
