/* Runs in the stop signal's handler. The kernel has already accepted each pointer read here. */
#include "roots/calls/timeout.h"

#include "os/clock.h"
#include "os/lock.h"
#include "os/syscall.h"

#include <errno.h>
#include <string.h>

static uint64_t add_time(uint64_t start, time_t seconds, uint64_t nanoseconds)
{
    enum { CENTURY = 100 * 365 * 24 }; /* in hours */
    if (seconds < 0 || seconds / 3600 > CENTURY)
        return NO_DEADLINE;
    return start + (uint64_t)seconds * SECOND + nanoseconds;
}

static uint64_t add_timespec(uint64_t start, uintptr_t address)
{
    const struct timespec *time = (const struct timespec *)address;
    return time ? add_time(start, time->tv_sec, (uint64_t)time->tv_nsec) : NO_DEADLINE;
}

static uint64_t add_timeval(uint64_t start, uintptr_t address)
{
    const struct timeval *time = (const struct timeval *)address;
    return time ? add_time(start, time->tv_sec, (uint64_t)time->tv_usec * MICROSECOND)
                : NO_DEADLINE;
}

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now = {0};
    os_syscall(SYS_clock_gettime, clock, &now);
    return add_timespec(0, (uintptr_t)&now);
}

static uint64_t sleep_deadline(struct call_record *record, uint64_t start, uint64_t stopped_at)
{
    const uintptr_t *arguments = record->frame.arguments;
    clockid_t clock = (clockid_t)arguments[0];
    bool on_processor_time = clock < 0 || clock == CLOCK_PROCESS_CPUTIME_ID;
    if (record->frame.number == SYS_clock_nanosleep && on_processor_time) {
        record->clock = clock;
        start = stopped_at = read_clock(clock);
    }
    uintptr_t asked = arguments[record->call.timeout], left = arguments[record->call.timeout + 1];
    return left ? add_timespec(stopped_at, left) : add_timespec(start, asked);
}

static uint64_t socket_deadline(struct call_record *record, uint64_t start)
{
    int fd = (int)record->frame.arguments[0], domain = AF_UNIX;
    bool sends = record->call.wait == WAIT_SEND;
    record->socket = (struct pollfd){.fd = fd, .events = sends ? POLLOUT : POLLIN};
    struct timeval limit = {0};
    os_syscall(SYS_getsockopt, fd, SOL_SOCKET, sends ? SO_SNDTIMEO : SO_RCVTIMEO, &limit,
               &(socklen_t){sizeof limit});
    if (limit.tv_sec == 0 && limit.tv_usec == 0)
        return NO_DEADLINE;
    if (record->frame.number == SYS_connect)
        os_syscall(SYS_getsockopt, fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){sizeof domain});
    record->frame.timeout_result = domain == AF_UNIX ? -EAGAIN : -EINPROGRESS;
    return add_timeval(start, (uintptr_t)&limit);
}

static uint64_t find_deadline(struct call_record *record, uint64_t start, uint64_t stopped_at)
{
    uintptr_t timeout = record->frame.arguments[record->call.timeout];
    switch (record->call.wait) {
    case WAIT_MILLISECONDS:
        return (int)timeout < 0 ? NO_DEADLINE : start + (uint32_t)timeout * MILLISECOND;
    case WAIT_TIMESPEC:
        return add_timespec(start, timeout);
    case WAIT_SLEEP:
        return sleep_deadline(record, start, stopped_at);
    case WAIT_TIMESPEC_LEFT:
        return add_timespec(stopped_at, timeout);
    case WAIT_TIMEVAL_LEFT:
        return add_timeval(stopped_at, timeout);
    case WAIT_RECEIVE:
    case WAIT_SEND:
        return socket_deadline(record, start);
    default:
        return NO_DEADLINE;
    }
}

void timeout_begin(struct call_record *record, uint64_t started_by, uint64_t stopped_at)
{
    uint64_t start = started_by != 0 && started_by < stopped_at ? started_by : stopped_at;
    record->clock = CLOCK_MONOTONIC;
    record->deadline = find_deadline(record, start, stopped_at);
}

/* The program expects the kernel to count down in its own variable, unless that is read-only. */
static uintptr_t store_time_left(struct call_record *record)
{
    void *variable = (void *)record->frame.arguments[record->call.timeout];
    if (os_syscall(SYS_clock_gettime, CLOCK_MONOTONIC, variable) == -EFAULT)
        return (uintptr_t)&record->time_left;
    return (uintptr_t)memcpy(variable, &record->time_left, sizeof record->time_left);
}

bool timeout_update(struct call_record *record)
{
    if (record->deadline == NO_DEADLINE)
        return true;
    uint64_t now = read_clock(record->clock);
    uint64_t left = record->deadline > now ? record->deadline - now : 0;
    record->time_left = clock_timespec(left);
    uintptr_t *timeout = &record->frame.issued[record->call.timeout];
    switch (record->call.wait) {
    case WAIT_MILLISECONDS:
        *timeout = (left + MILLISECOND - 1) / MILLISECOND;
        break;
    case WAIT_TIMESPEC:
    case WAIT_SLEEP:
        *timeout = (uintptr_t)&record->time_left;
        break;
    case WAIT_TIMEVAL_LEFT:
        record->time_left = clock_timespec(left + MICROSECOND - 1);
        record->time_left.tv_nsec /= 1000; /* now a timeval */
        /* fall through */
    case WAIT_TIMESPEC_LEFT:
        *timeout = store_time_left(record);
        break;
    default:
        break;
    }
    return left != 0;
}
