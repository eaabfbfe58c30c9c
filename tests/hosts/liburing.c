/* A ring that is driven by liburing, whose system calls are inline. */
#include "roots/common.h"

#include <liburing.h>
#include <poll.h>

static struct io_uring ring;

static void reap(int count)
{
    for (struct io_uring_cqe *completion; count > 0; count--) {
        MUST(io_uring_wait_cqe(&ring, &completion) == 0);
        const char *block = io_uring_cqe_get_data(completion);
        MUST(*block > 0 && *block <= BLOCK_COUNT);
        check_block(block, *block - 1);
        io_uring_cqe_seen(&ring, completion);
    }
}

static NOINLINE struct io_uring_sqe *new_request(void)
{
    struct io_uring_sqe *request = io_uring_get_sqe(&ring);
    io_uring_prep_nop(request);
    io_uring_sqe_set_data(request, make_block(0));
    return request;
}

/* Overwrites both queues many times, through each way to submit. */
static void work(void)
{
    for (int round = 0; round < 100; round++) {
        struct io_uring_cqe *first;
        int count = (int)ring.sq.ring_entries;
        for (int i = 0; i < count; i++)
            new_request();
        int result = round % 4 == 0   ? io_uring_submit(&ring)
                     : round % 4 == 1 ? io_uring_submit_and_wait(&ring, count)
                     : round % 4 == 2 ? io_uring_submit_and_get_events(&ring)
                                      : io_uring_submit_and_wait_timeout(&ring, &first, 1, 0, 0);
        MUST(result >= 0);
        reap(count);
    }
}

/* Each ring takes the last one's descriptor and addresses. */
static void much_used(void)
{
    const unsigned flags[] = {0, 0, IORING_SETUP_SQE128 | IORING_SETUP_CQE32};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        NEEDS(io_uring_queue_init(8, &ring, flags[i]) == 0);
        work();
        churn();
        io_uring_queue_exit(&ring);
    }
}

static void cancel_all(void)
{
    struct io_uring_sqe *request = new_request();
    request->opcode = IORING_OP_ASYNC_CANCEL;
    request->cancel_flags = IORING_ASYNC_CANCEL_ANY;
    MUST(io_uring_submit(&ring) == 1);
}

/* The kernel's counts are equal, and neither queue shows any more why. */
static void old_timer(void)
{
    NEEDS(io_uring_queue_init(8, &ring, 0) == 0);
    int ends[2];
    MUST(pipe(ends) == 0);
    io_uring_prep_poll_multishot(io_uring_get_sqe(&ring), ends[0], POLLIN);
    io_uring_sqe_set_data(ring.sq.sqes, make_block(0));
    MUST(io_uring_submit(&ring) == 1 && write(ends[1], "", 1) == 1);
    reap(1);
    cancel_all();
    reap(2);
    struct io_uring_sqe *timer = new_request();
    struct __kernel_timespec hour = {.tv_sec = 3600};
    timer->opcode = IORING_OP_TIMEOUT, timer->addr = (uintptr_t)&hour, timer->len = 1;
    MUST(io_uring_submit(&ring) == 1);
    work();
    churn();
    cancel_all();
    reap(2);
    churn();
}

SCENARIO_MAIN(SCENARIO(much_used), SCENARIO(old_timer))
