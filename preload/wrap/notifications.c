/* Calls that give the kernel a value to deliver later, or a stack to deliver it on. */
#undef _FILE_OFFSET_BITS /* or aio_read would name aio_read64 */

#include "heap/keep.h"
#include "os/syscall.h"
#include "preload/wrap/handed_over.h"
#include "preload/wrap/next.h"

#include <aio.h>
#include <errno.h>
#include <mqueue.h>
#include <netdb.h>
#include <pthread.h>
#include <time.h>

static void hand_over_event(const struct sigevent *event)
{
    HAND_OVER_FIELD(struct sigevent, event, sigev_value);
}

WRAPPER int sigqueue(pid_t process, int signal, const union sigval value)
{
    heap_keep_until_freed((uintptr_t)value.sival_ptr);
    return NEXT(sigqueue)(process, signal, value);
}

WRAPPER int pthread_sigqueue(pthread_t thread, int signal, const union sigval value)
{
    heap_keep_until_freed((uintptr_t)value.sival_ptr);
    return NEXT(pthread_sigqueue)(thread, signal, value);
}

/* libc lists its SIGEV_THREAD timers, with their attributes, where a scan finds them. */
WRAPPER int timer_create(clockid_t clock, struct sigevent *event, timer_t *timer)
{
    hand_over_event(event);
    return NEXT(timer_create)(clock, event, timer);
}

static NOINLINE const volatile uintptr_t *top_of_stack(void)
{
    return __builtin_frame_address(0);
}

/* libc starts its helper thread at the first request, even a bad one, with the caller's mask. */
static void start_helper(__typeof__(&mq_notify) notify)
{
    int saved_errno = errno;
    notify(-1, &(struct sigevent){.sigev_notify = SIGEV_THREAD});
    errno = saved_errno;
}

/* libc copies the thread's attributes into a block, and gives the only pointer to the kernel. The
 * one other place to find it is libc's dead frame, which no signal may overwrite first. */
static int notify_with_attributes(__typeof__(&mq_notify) notify, mqd_t queue,
                                  const struct sigevent *event)
{
    enum { DEAD_WORDS = 64 };
    uint64_t all = UINT64_MAX, mask;
    uintptr_t dead[DEAD_WORDS];
    const volatile uintptr_t *top = top_of_stack();
    start_helper(notify);
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, &mask, sizeof mask);
    int result = notify(queue, event);
    for (int i = 0; i < DEAD_WORDS; i++)
        dead[i] = top[-i];
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
    for (int i = 0; i < DEAD_WORDS; i++)
        heap_keep_until_freed(dead[i]);
    return result;
}

WRAPPER int mq_notify(mqd_t queue, const struct sigevent *event)
{
    __typeof__(&mq_notify) notify = NEXT(mq_notify);
    hand_over_event(event);
    if (event && event->sigev_notify == SIGEV_THREAD && event->sigev_notify_attributes)
        return notify_with_attributes(notify, queue, event);
    return notify(queue, event);
}

/* libc forgets a request when it queues the signal that says it is complete. */
static void hand_over_signal(const struct sigevent *event)
{
    if (event && event->sigev_notify == SIGEV_SIGNAL && event->sigev_signo != 0)
        hand_over_event(event);
}

#define WRAP_REQUESTS(suffix)                                                                   \
    WRAPPER int aio_read##suffix(struct aiocb##suffix *request)                                 \
    {                                                                                           \
        hand_over_signal(&request->aio_sigevent);                                               \
        return NEXT(aio_read##suffix)(request);                                                 \
    }                                                                                           \
    WRAPPER int aio_write##suffix(struct aiocb##suffix *request)                                \
    {                                                                                           \
        hand_over_signal(&request->aio_sigevent);                                               \
        return NEXT(aio_write##suffix)(request);                                                \
    }                                                                                           \
    WRAPPER int aio_fsync##suffix(int operation, struct aiocb##suffix *request)                 \
    {                                                                                           \
        hand_over_signal(&request->aio_sigevent);                                               \
        return NEXT(aio_fsync##suffix)(operation, request);                                     \
    }                                                                                           \
    WRAPPER int lio_listio##suffix(int mode, struct aiocb##suffix *const requests[], int count, \
                                   struct sigevent *event)                                      \
    {                                                                                           \
        for (int i = 0; i < count; i++)                                                         \
            hand_over_signal(requests[i] ? &requests[i]->aio_sigevent : NULL);                  \
        hand_over_signal(mode == LIO_NOWAIT ? event : NULL);                                    \
        return NEXT(lio_listio##suffix)(mode, requests, count, event);                          \
    }

WRAP_REQUESTS()
WRAP_REQUESTS(64)

WRAPPER int getaddrinfo_a(int mode, struct gaicb *requests[], int count, struct sigevent *event)
{
    hand_over_signal(mode == GAI_NOWAIT ? event : NULL);
    return NEXT(getaddrinfo_a)(mode, requests, count, event);
}
