/* io_uring and kernel AIO: no obstacle when idle, and never a loss when not. */
#include "hosts/ring.h"

#include <linux/aio_abi.h>
#include <poll.h>

static int ends[2];

static void idle_ring(void)
{
    ring_open();
    ring_submit((struct io_uring_sqe){.opcode = IORING_OP_NOP}, BLOCK_COUNT / 2);
    ring_submit((struct io_uring_sqe){.opcode = IORING_OP_NOP, .flags = IOSQE_ASYNC},
                BLOCK_COUNT / 2);
    ring_check_completions(BLOCK_COUNT);
    churn();
    ring_check_completions(BLOCK_COUNT);
}

static struct io_uring_sqe polling(unsigned flags)
{
    MUST(pipe(ends) == 0);
    return (struct io_uring_sqe){IORING_OP_POLL_ADD, .fd = ends[0], .len = flags,
                                 .poll_events = POLLIN};
}

static void busy_ring(void)
{
    ring_open();
    ring_submit(polling(0), BLOCK_COUNT);
    churn();
    MUST(write(ends[1], "", 1) == 1);
    ring_check_completions(BLOCK_COUNT);
    churn();
}

/* One request and one completion, yet the request is still there. */
static void repeating_request(void)
{
    churn();
    ring_open();
    ring_submit(polling(IORING_POLL_ADD_MULTI), 1);
    MUST(write(ends[1], "", 1) == 1);
    ring_check_completions(1);
    churn();
}

/* Both queues wrap round many times between two collections. */
static void much_used_ring(void)
{
    ring_open();
    for (int round = 1; round <= 100; round++) {
        ring_submit((struct io_uring_sqe){.opcode = IORING_OP_NOP}, BLOCK_COUNT);
        *(atomic_uint *)(ring.queues + ring.layout.cq_off.head) += BLOCK_COUNT;
    }
    churn();
}

enum { EXTRAS = 8 };

static void cancel_all(void)
{
    ring_submit(
        (struct io_uring_sqe){IORING_OP_ASYNC_CANCEL, .cancel_flags = IORING_ASYNC_CANCEL_ANY}, 1);
}

/* The `completed` completions so far include EXTRAS that ended no request. As many timers, which
 * fdinfo does not list, make the kernel's counts equal. */
static void offset_by_timers(int completed)
{
    ring_check_completions(completed);
    struct __kernel_timespec hour = {.tv_sec = 3600};
    ring_submit((struct io_uring_sqe){IORING_OP_TIMEOUT, .addr = (uintptr_t)&hour, .len = 1},
                EXTRAS);
    churn();
    cancel_all();
    ring_check_completions(completed + EXTRAS + 1);
}

/* Only the last churn can collect. */
static void after_repeating_requests(void)
{
    ring_open();
    ring_submit(polling(IORING_POLL_ADD_MULTI), EXTRAS);
    MUST(write(ends[1], "", 1) == 1);
    ring_check_completions(EXTRAS);
    cancel_all();
    offset_by_timers(2 * EXTRAS + 1);
    churn();
}

static void after_messages(void)
{
    churn();
    ring_open();
    ring_submit(
        (struct io_uring_sqe){IORING_OP_MSG_RING, .fd = ring.fd, .off = (uintptr_t)make_block(0)},
        EXTRAS);
    offset_by_timers(2 * EXTRAS);
}

/* The program has no use for the request's value. */
static void always_busy(void)
{
    ring_open();
    ring_submit(polling(0), 1);
    churn_beside(hold_on_stack);
}

static bool submits_inline;

static NOINLINE void submit_polls(aio_context_t context)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        struct iocb request = {(uintptr_t)make_block(id), .aio_lio_opcode = IOCB_CMD_POLL,
                               .aio_fildes = ends[0], .aio_buf = POLLIN};
        struct iocb *list = &request;
        NEEDS((submits_inline ? raw_syscall(SYS_io_submit, (long)context, 1, (long)&list, 0)
                              : syscall(SYS_io_submit, context, 1, &list)) == 1);
    }
}

static NOINLINE void check_events(aio_context_t context)
{
    struct io_event events[BLOCK_COUNT];
    MUST(syscall(SYS_io_getevents, context, BLOCK_COUNT, BLOCK_COUNT, events, NULL) == BLOCK_COUNT);
    for (int i = 0; i < BLOCK_COUNT; i++) {
        const char *block = (const char *)events[i].data;
        MUST(*block > 0 && *block <= BLOCK_COUNT);
        check_block(block, *block - 1);
    }
}

static aio_context_t open_context(void)
{
    aio_context_t context = 0;
    NEEDS(syscall(SYS_io_setup, BLOCK_COUNT, &context) == 0);
    MUST(pipe(ends) == 0);
    return context;
}

/* The ring wraps round several times. */
static void idle_context(void)
{
    aio_context_t context = open_context();
    MUST(write(ends[1], "", 1) == 1);
    for (int round = 0; round < 20; round++) {
        submit_polls(context);
        leak_mib(1);
        check_events(context);
    }
}

static void busy_context(void)
{
    aio_context_t context = open_context();
    submit_polls(context);
    churn();
    MUST(write(ends[1], "", 1) == 1);
    check_events(context);
    churn();
}

static void unused_context(void)
{
    open_context();
    churn();
}

static void inline_submissions(void)
{
    aio_context_t context = open_context();
    churn();
    submits_inline = true;
    submit_polls(context);
    churn();
    MUST(write(ends[1], "", 1) == 1);
    check_events(context);
}

SCENARIO_MAIN(SCENARIO(idle_ring), SCENARIO(busy_ring), SCENARIO(repeating_request),
              SCENARIO(much_used_ring), SCENARIO(after_repeating_requests),
              SCENARIO(after_messages), SCENARIO(always_busy), SCENARIO(unused_context),
              SCENARIO(inline_submissions), SCENARIO(idle_context), SCENARIO(busy_context))
