/* Blocking calls beside constant collections. */
#include "wrap/collecting.h"

#include <arpa/inet.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <poll.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/msg.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <threads.h>

int __poll_chk(struct pollfd *fds, nfds_t count, int timeout, size_t room);

enum { WAIT_MS = 150, WAIT_NS = WAIT_MS * 1000000, SOCKET_TICK_MS = 10 };
#define TIMESPEC (&(struct timespec){0, WAIT_NS})
#define TIMEVAL (&(struct timeval){0, WAIT_MS * 1000})
#define BYTE ((char[1]){0})
#define EVENT (&(struct epoll_event){0})
#define TAKE (&(struct sembuf){.sem_op = -1})

static const struct timespec read_only_time = {0, WAIT_NS};
static const sigset_t no_signals;
static int epoll, semaphores, queue, never_woken;

static long now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

static struct timespec *deadline(struct timespec *time)
{
    long at = now_ns() + WAIT_NS;
    *time = (struct timespec){at / 1000000000, at % 1000000000};
    return time;
}
#define DEADLINE deadline(&(struct timespec){0})

/* The kernel counts these in ticks, and may be up to one early. */
static int with_timeouts(int fd)
{
    struct timeval limit = {0, (WAIT_MS + SOCKET_TICK_MS) * 1000};
    MUST(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0);
    MUST(setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0);
    return fd;
}

/* Nothing comes in, and nothing more fits out. */
static int stuck_socket(void)
{
    int ends[2];
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    while (send(ends[0], (char[4096]){0}, 4096, MSG_DONTWAIT) > 0) {
    }
    return with_timeouts(ends[0]);
}

static int listener(int family)
{
    struct sockaddr_in address = {family, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int fd = socket(family, SOCK_STREAM, 0);
    /* With its family alone, a local socket gets a fresh abstract name. */
    MUST(bind(fd, &address, family == AF_UNIX ? sizeof(sa_family_t) : sizeof address) == 0);
    MUST(listen(fd, 0) == 0);
    return with_timeouts(fd);
}

static long connect_past_backlog(int family)
{
    struct sockaddr_storage address;
    socklen_t size = sizeof address;
    MUST(getsockname(listener(family), (struct sockaddr *)&address, &size) == 0);
    long result = 0;
    while (result == 0)
        result = LIBC(connect(with_timeouts(socket(family, SOCK_STREAM, 0)),
                              (struct sockaddr *)&address, size));
    return result;
}

static long sleep_keeping_request(void)
{
    struct timespec time = {0, WAIT_NS};
    long result = LIBC(nanosleep(&time, &time));
    MUST(time.tv_nsec == WAIT_NS);
    return result;
}

static long select_counting_down(void)
{
    struct timeval *time = TIMEVAL;
    long result = LIBC(select(0, NULL, NULL, NULL, time));
    MUST(time->tv_sec == 0 && time->tv_usec == 0);
    return result;
}

static long wait_for_semaphore(void)
{
    sem_t semaphore;
    sem_init(&semaphore, 0, 0);
    return LIBC(sem_clockwait(&semaphore, CLOCK_MONOTONIC, DEADLINE));
}

#define THREE_WAYS(X, name, expected, ...)                                        \
    X(name##_raw, expected, RAW(SYS_##name, __VA_ARGS__))                         \
    X(name##_by_number, expected, LIBC(syscall(SYS_##name, __VA_ARGS__, 0L, 0L))) \
    X(name##_libc, expected, LIBC(name(__VA_ARGS__)))

#define OLD_CALL(X, name, expected, ...)                                                          \
    WITH_OLD_CALLS(X(name##_raw, expected, RAW(SYS_##name, __VA_ARGS__)))                         \
    WITH_OLD_CALLS(X(name##_by_number, expected, LIBC(syscall(SYS_##name, __VA_ARGS__, 0L, 0L)))) \
    X(name##_libc, expected, LIBC(name(__VA_ARGS__)))

#define TIMED_WAITS(X)                                                                             \
    THREE_WAYS(X, nanosleep, 0, TIMESPEC, NULL)                                                    \
    THREE_WAYS(X, clock_nanosleep, 0, CLOCK_MONOTONIC, 0, TIMESPEC, TIMESPEC)                      \
    OLD_CALL(X, poll, 0, NULL, 0, WAIT_MS)                                                         \
    THREE_WAYS(X, ppoll, 0, NULL, 0, TIMESPEC, NULL)                                               \
    OLD_CALL(X, select, 0, 0, NULL, NULL, NULL, TIMEVAL)                                           \
    OLD_CALL(X, epoll_wait, 0, epoll, EVENT, 1, WAIT_MS)                                           \
    THREE_WAYS(X, epoll_pwait, 0, epoll, EVENT, 1, WAIT_MS, NULL)                                  \
    THREE_WAYS(X, epoll_pwait2, 0, epoll, EVENT, 1, TIMESPEC, NULL)                                \
    THREE_WAYS(X, semtimedop, -EAGAIN, semaphores, TAKE, 1, TIMESPEC)                              \
    THREE_WAYS(X, read, -EAGAIN, stuck_socket(), BYTE, 1)                                          \
    THREE_WAYS(X, readv, -EAGAIN, stuck_socket(), (&(struct iovec){BYTE, 1}), 1)                   \
    THREE_WAYS(X, recvfrom, -EAGAIN, stuck_socket(), BYTE, 1, 0, NULL, NULL)                       \
    THREE_WAYS(X, write, -EAGAIN, stuck_socket(), BYTE, 1)                                         \
    THREE_WAYS(X, sendto, -EAGAIN, stuck_socket(), BYTE, 1, 0, NULL, 0)                            \
    THREE_WAYS(X, accept, -EAGAIN, listener(AF_UNIX), NULL, NULL)                                  \
    X(connect_local, -EAGAIN, connect_past_backlog(AF_UNIX))                                       \
    X(connect_tcp, -EINPROGRESS, connect_past_backlog(AF_INET))                                    \
    X(microseconds, 0, LIBC(usleep(WAIT_MS * 1000)))                                               \
    X(seconds, 0, sleep(1))                                                                        \
    X(c11_sleep, 0, thrd_sleep(TIMESPEC, NULL))                                                    \
    X(sleep_until, 0, clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, DEADLINE, NULL))             \
    X(processor_sleep, 0, clock_nanosleep(CLOCK_PROCESS_CPUTIME_ID, 0, TIMESPEC, NULL) + sleep(1)) \
    X(shared_request, 0, sleep_keeping_request())                                                  \
    X(fortified_poll, 0, LIBC(__poll_chk(NULL, 0, WAIT_MS, 0)))                                    \
    X(read_only_ppoll, 0, RAW(SYS_ppoll, NULL, 0, &read_only_time))                                \
    X(masked_select, 0, LIBC(pselect(0, NULL, NULL, NULL, TIMESPEC, &no_signals)))                 \
    X(countdown, 0, select_counting_down())                                                        \
    X(signal_wait, -EAGAIN, LIBC(sigtimedwait(&no_signals, NULL, TIMESPEC)))                       \
    X(semaphore_wait, -ETIMEDOUT, wait_for_semaphore())                                            \
    X(futex_raw, -ETIMEDOUT, RAW(SYS_futex, &never_woken, FUTEX_WAIT_PRIVATE, 0, TIMESPEC))        \
    X(futex_until, -ETIMEDOUT,                                                                     \
      LIBC(syscall(SYS_futex, &never_woken, FUTEX_WAIT_BITSET, 0, DEADLINE, NULL, ~0)))            \
    X(registers, 0, poll_keeping_registers(WAIT_MS))

/* Only a signal of the program's own ends these. */
#define ENDLESS_WAITS(X)                                                           \
    X(pause_libc, -EINTR, LIBC(pause()))                                           \
    WITH_OLD_CALLS(X(pause_raw, -EINTR, RAW(SYS_pause)))                           \
    X(suspend, -EINTR, LIBC(sigsuspend(&no_signals)))                              \
    X(endless_poll, -EINTR, LIBC(poll(NULL, 0, -1)))                               \
    X(endless_select, -EINTR, LIBC(select(0, NULL, NULL, NULL, NULL)))             \
    X(endless_epoll, -EINTR, LIBC(epoll_wait(epoll, EVENT, 1, -1)))                \
    X(endless_signal_wait, -EINTR, LIBC(sigwaitinfo(&no_signals, NULL)))           \
    X(long_sleep, -EINTR, LIBC(nanosleep(&(struct timespec){INT64_MAX, 0}, NULL))) \
    X(queue_receive, -EINTR, LIBC(msgrcv(queue, (long[2]){0}, 1, 0, 0)))           \
    X(semaphore_take, -EINTR, LIBC(semop(semaphores, TAKE, 1)))

struct wait {
    const char *name;
    long expected, (*call)(void);
};

#define DEFINE(name, expected, call) \
    static long name(void)           \
    {                                \
        return call;                 \
    }
#define LIST(name, expected, call) {#name, expected, name},
TIMED_WAITS(DEFINE)
ENDLESS_WAITS(DEFINE)
static const struct wait timed_waits[] = {TIMED_WAITS(LIST)};
static const struct wait endless_waits[] = {ENDLESS_WAITS(LIST)};

static _Thread_local volatile sig_atomic_t signalled;
static atomic_int finished;

static void on_signal(int signal)
{
    signalled = signal;
}

static void expect(const struct wait *wait, bool holds, const char *fault, long value)
{
    if (!holds) {
        dprintf(STDERR_FILENO, "%s: %s: %ld\n", wait->name, fault, value);
        exit(1);
    }
}

/* If a wait were restarted at each collection, this would never return. */
static void *run_timed(void *argument)
{
    const struct wait *wait = argument;
    for (int round = 0; round < 2; round++) {
        long start = now_ns(), result = wait->call(), elapsed = now_ns() - start;
        expect(wait, result == wait->expected, "wrong result", result);
        expect(wait, elapsed >= WAIT_NS, "early", elapsed);
    }
    return NULL;
}

static void *run_endless(void *argument)
{
    const struct wait *wait = argument;
    long result = wait->call();
    expect(wait, result == wait->expected && signalled, "ended without its signal", result);
    finished++;
    return NULL;
}

static void remove_objects(void)
{
    semctl(semaphores, 0, IPC_RMID);
    msgctl(queue, IPC_RMID, NULL);
}

static void all_waits(void)
{
    epoll = epoll_create1(0);
    semaphores = semget(IPC_PRIVATE, 1, 0666);
    queue = msgget(IPC_PRIVATE, 0666);
    atexit(remove_objects);
    catch_signal(SIGUSR1, on_signal, SA_RESTART);
    start_collecting();
    pthread_t timed[COUNT_OF(timed_waits)], endless[COUNT_OF(endless_waits)];
    for (size_t i = 0; i < COUNT_OF(endless); i++)
        endless[i] = start_thread(run_endless, (void *)&endless_waits[i]);
    for (size_t i = 0; i < COUNT_OF(timed); i++)
        timed[i] = start_thread(run_timed, (void *)&timed_waits[i]);
    for (size_t i = 0; i < COUNT_OF(timed); i++)
        pthread_join(timed[i], NULL);
    for (size_t i = 0; i < COUNT_OF(endless); i++) {
        pthread_kill(endless[i], SIGUSR1);
        pthread_join(endless[i], NULL);
    }
    MUST(finished == COUNT_OF(endless));
}

/* /proc does not show the system calls of a process that cannot be dumped, except to root. */
static void unseen_waits(void)
{
    const uid_t nobody = 65534, user = geteuid();
    MUST(user != 0 || seteuid(nobody) == 0);
    MUST(prctl(PR_SET_DUMPABLE, 0) == 0 && LIBC(open("/proc/self/syscall", O_RDONLY)) == -EACCES);
    all_waits();
    MUST(seteuid(user) == 0);
    const atomic_int *chained = dlsym(RTLD_DEFAULT, "calls_through_stub");
    MUST(chained != NULL && *chained > 0);
}

SCENARIO_MAIN(SCENARIO(all_waits), SCENARIO(unseen_waits))
