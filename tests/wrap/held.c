/* Blocks whose only pointer the kernel holds. Each way of giving it has a way of taking it back. */
#include "wrap/collecting.h"

#include <aio.h>
#include <fcntl.h>
#include <mqueue.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>

enum { COUNT = 8, ODD_OFFSET = 61, MESSAGE_SIZE = 300, STACK_SIZE = 1 << 18 };

static int pipe_ends[2], socket_ends[2], file, queue, counters[COUNT];
static mqd_t message_queue;

/* Gives away COUNT blocks, collects, and returns how many of them are intact. */
static int survivors(void (*give)(void *block, int id), void *(*take)(int id))
{
    for (int id = 0; id < COUNT; id++)
        give(make_block(id), id);
    leak_mib(4);
    int intact = 0;
    for (int id = 0; id < COUNT; id++) {
        const char *block = take(id);
        intact += block[0] == 1 + id && block[BLOCK_SIZE - 1] == 1 + id;
    }
    return intact;
}

#define GIVE(name, ...)                                              \
    static NOINLINE void name(void *block, int id)                   \
    {                                                                \
        (void)id;                                                    \
        struct iovec parts[] = {{NULL, 0}, {&block, sizeof block}};  \
        struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2}; \
        union sigval value = {.sival_ptr = block};                   \
        (void)message, (void)value;                                  \
        MUST((__VA_ARGS__) >= 0);                                    \
    }
#define TAKE(name, ...)           \
    static void *name(int id)     \
    {                             \
        (void)id;                 \
        void *block;              \
        MUST((__VA_ARGS__) >= 0); \
        return block;             \
    }

GIVE(by_write, write(pipe_ends[1], &block, 8))
GIVE(by_writev, writev(pipe_ends[1], parts, 2))
GIVE(by_numbered_write, syscall(SYS_write, pipe_ends[1], &block, 8))
GIVE(by_numbered_writev, syscall(SYS_writev, pipe_ends[1], parts, 2))
GIVE(by_raw_write, RAW(SYS_write, pipe_ends[1], &block, 8))
TAKE(from_pipe, read(pipe_ends[0], &block, 8))

GIVE(by_send, send(socket_ends[1], &block, 8, 0))
GIVE(by_sendto, sendto(socket_ends[1], &block, 8, 0, NULL, 0))
GIVE(by_sendmsg, sendmsg(socket_ends[1], &message, 0))
GIVE(by_sendmmsg, sendmmsg(socket_ends[1], &(struct mmsghdr){message, 0}, 1, 0))
GIVE(by_numbered_sendmsg, syscall(SYS_sendmsg, socket_ends[1], &message, 0))
TAKE(from_socket, read(socket_ends[0], &block, 8))

GIVE(by_eventfd_write, eventfd_write(counters[id], (uintptr_t)block))
GIVE(by_write_to_eventfd, write(counters[id], &block, 8))
TAKE(from_eventfd, read(counters[id], &block, 8))

GIVE(by_mq_send, mq_send(message_queue, (char *)&block, 8, 0))
TAKE(from_mq, mq_receive(message_queue, (char *)&block, 8, NULL))

GIVE(by_msgsnd, msgsnd(queue, (long[]){1, (long)block}, 8, 0))

static void *from_msgrcv(int id)
{
    long message[2] = {id};
    MUST(msgrcv(queue, message, 8, 0, 0) == 8);
    return (void *)message[1];
}

GIVE(by_write_to_file, write(file, &block, 8))
TAKE(from_file, pread(file, &block, 8, 8L * id))

static void by_tagged_word_in_long_message(void *block, int id)
{
    static char message[MESSAGE_SIZE];
    uintptr_t word = (uintptr_t)block | UINT64_C(0xfff) << 48;
    memcpy(message + ODD_OFFSET + id, &word, sizeof word);
    MUST(write(pipe_ends[1], message, sizeof message) == sizeof message);
    memset(message, 0, sizeof message);
}

static void *from_long_message(int id)
{
    char message[MESSAGE_SIZE];
    void *block = NULL;
    MUST(read(pipe_ends[0], message, sizeof message) == sizeof message);
    memcpy(&block, message + ODD_OFFSET + id, 6);
    return block;
}

static mqd_t open_queue(void)
{
    char name[40];
    snprintf(name, sizeof name, "/cgc-test-%d", getpid());
    mqd_t opened = mq_open(name, O_CREAT | O_RDWR, 0600,
                           &(struct mq_attr){.mq_maxmsg = COUNT, .mq_msgsize = 8});
    MUST(opened >= 0 && mq_unlink(name) == 0);
    return opened;
}

static void open_channels(void)
{
    MUST(pipe(pipe_ends) == 0 && socketpair(AF_UNIX, SOCK_STREAM, 0, socket_ends) == 0);
    file = memfd_create("file", 0);
    message_queue = open_queue();
    for (int id = 0; id < COUNT; id++)
        counters[id] = eventfd(0, 0);
}

#define KEPT(give, take) MUST(survivors(give, take) == COUNT)

static void messages(void)
{
    open_channels();
    KEPT(by_write, from_pipe);
    KEPT(by_writev, from_pipe);
    KEPT(by_numbered_write, from_pipe);
    KEPT(by_numbered_writev, from_pipe);
    KEPT(by_tagged_word_in_long_message, from_long_message);
    KEPT(by_send, from_socket);
    KEPT(by_sendto, from_socket);
    KEPT(by_sendmsg, from_socket);
    KEPT(by_sendmmsg, from_socket);
    KEPT(by_numbered_sendmsg, from_socket);
    KEPT(by_eventfd_write, from_eventfd);
    KEPT(by_write_to_eventfd, from_eventfd);
    KEPT(by_mq_send, from_mq);
    queue = msgget(IPC_PRIVATE, 0600);
    int intact = survivors(by_msgsnd, from_msgrcv);
    msgctl(queue, IPC_RMID, NULL);
    MUST(intact == COUNT);
}

/* Shows that nothing but the wrappers keeps the blocks of the other scenarios. */
static void not_kept(void)
{
    open_channels();
    MUST(survivors(by_raw_write, from_pipe) < COUNT / 2);
    MUST(survivors(by_write_to_file, from_file) < COUNT / 2);
}

#define EVENT (&(struct sigevent){value, SIGRTMIN, SIGEV_SIGNAL, {{0}}})
#define DETAILS (&(siginfo_t){.si_code = SI_QUEUE, .si_value = value})

static timer_t timers[COUNT];
static int kernel_timers[COUNT];
static mqd_t watched[COUNT];
static const struct itimerspec at_once = {.it_value.tv_nsec = 1};

GIVE(by_sigqueue, sigqueue(getpid(), SIGRTMIN, value))
GIVE(by_pthread_sigqueue, -pthread_sigqueue(pthread_self(), SIGRTMIN, value))
GIVE(by_numbered_sigqueue, syscall(SYS_rt_sigqueueinfo, getpid(), SIGRTMIN, DETAILS))
GIVE(by_numbered_tgsigqueue, syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), SIGRTMIN, DETAILS))
GIVE(by_timer, timer_create(CLOCK_MONOTONIC, EVENT, &timers[id]))
GIVE(by_numbered_timer, syscall(SYS_timer_create, CLOCK_MONOTONIC, EVENT, &kernel_timers[id]))
GIVE(by_mq_notify, mq_notify(watched[id] = open_queue(), EVENT))

static void by_aio(void *block, int id)
{
    struct aiocb request = {.aio_fildes = file, .aio_buf = &id, .aio_nbytes = 1};
    request.aio_sigevent = (struct sigevent){{.sival_ptr = block}, SIGRTMIN, SIGEV_SIGNAL, {{0}}};
    MUST(aio_write(&request) == 0);
    while (aio_error(&request) == EINPROGRESS)
        usleep(100);
}

static sigset_t queued_signal;

static void *from_signal(int id)
{
    siginfo_t details = {.si_int = id};
    MUST(sigwaitinfo(&queued_signal, &details) == SIGRTMIN);
    return details.si_ptr;
}

TAKE(from_timer, timer_settime(timers[id], 0, &at_once, NULL) + !(block = from_signal(id)))
TAKE(from_numbered_timer,
     syscall(SYS_timer_settime, kernel_timers[id], 0, &at_once, NULL) + !(block = from_signal(id)))
TAKE(from_mq_notify, mq_send(watched[id], "", 0, 0) + !(block = from_signal(id)))

static void signal_values(void)
{
    open_channels();
    sigaddset(&queued_signal, SIGRTMIN);
    sigprocmask(SIG_BLOCK, &queued_signal, NULL);
    KEPT(by_sigqueue, from_signal);
    KEPT(by_pthread_sigqueue, from_signal);
    KEPT(by_numbered_sigqueue, from_signal);
    KEPT(by_numbered_tgsigqueue, from_signal);
    KEPT(by_timer, from_timer);
    KEPT(by_numbered_timer, from_numbered_timer);
    KEPT(by_mq_notify, from_mq_notify);
    KEPT(by_aio, from_signal);
}

static void pass_on(union sigval value)
{
    pthread_attr_t attributes;
    size_t stack_size;
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstacksize(&attributes, &stack_size);
    MUST(stack_size == STACK_SIZE);
    by_write(value.sival_ptr, 0);
}

static struct sigevent *thread_event(struct sigevent *event, union sigval value)
{
    static pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    *event = (struct sigevent){value, .sigev_notify = SIGEV_THREAD};
    event->sigev_notify_function = pass_on;
    event->sigev_notify_attributes = &attributes;
    return event;
}
#define THREAD_EVENT thread_event(&(struct sigevent){0}, value)

GIVE(by_thread_timer, timer_create(CLOCK_MONOTONIC, THREAD_EVENT, &timers[id]))
GIVE(by_thread_mq_notify, mq_notify(watched[id] = open_queue(), THREAD_EVENT))
TAKE(from_timer_thread, timer_settime(timers[id], 0, &at_once, NULL) + !(block = from_pipe(id)))
TAKE(from_mq_thread, mq_send(watched[id], "", 0, 0) + !(block = from_pipe(id)))

static void thread_values(void)
{
    open_channels();
    KEPT(by_thread_timer, from_timer_thread);
    KEPT(by_thread_mq_notify, from_mq_thread);
}

static NOINLINE void install_signal_stack(void)
{
    stack_t stack = {.ss_sp = memset(malloc(STACK_SIZE), 1, STACK_SIZE), .ss_size = STACK_SIZE};
    MUST(sigaltstack(&stack, NULL) == 0);
}

static void signal_stack(void)
{
    install_signal_stack();
    leak_mib(4);
    stack_t stack;
    MUST(sigaltstack(NULL, &stack) == 0 && ((char *)stack.ss_sp)[100] == 1);
}

static void *check_argument(void *block)
{
    check_block(block, 0);
    return NULL;
}

static void thread_arguments(void)
{
    start_collecting();
    while (collecting_rounds < 100)
        pthread_join(start_thread(check_argument, make_block(0)), NULL);
}

/* The kernel, not a wrapper, answers for memory that cannot be read. */
static void bad_buffers(void)
{
    open_channels();
    char *pages = aligned_alloc(LARGEST_PAGE, 2 * LARGEST_PAGE), *guard = pages + LARGEST_PAGE;
    MUST(mprotect(guard, LARGEST_PAGE, PROT_NONE) == 0);
    void *const bad[] = {NULL, (void *)8, guard, guard - 4, (void *)-64};
    int null = open("/dev/null", O_WRONLY);
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        struct iovec part = {bad[i], 32};
        MUST(LIBC(write(pipe_ends[1], bad[i], 32)) == -EFAULT);
        MUST(LIBC(writev(pipe_ends[1], &part, 1)) == -EFAULT);
        MUST(LIBC(writev(pipe_ends[1], bad[i], 1)) == -EFAULT);
        MUST(LIBC(sendmsg(socket_ends[1], bad[i], 0)) == -EFAULT);
        MUST(LIBC(syscall(SYS_rt_sigqueueinfo, getpid(), 0, bad[i])) == -EFAULT);
    }
    errno = 0;
    MUST(write(null, bad[2], 32) == 32 && errno == 0);
    leak_mib(2);
}

SCENARIO_MAIN(SCENARIO(messages), SCENARIO(not_kept), SCENARIO(signal_values),
              SCENARIO(thread_values), SCENARIO(signal_stack), SCENARIO(thread_arguments),
              SCENARIO(bad_buffers))
