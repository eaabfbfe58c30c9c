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

/* The program has no use for the request's value. */
static void always_busy(void)
{
    ring_open();
    ring_submit(polling(0), 1);
    churn_beside(hold_on_stack);
}

static NOINLINE void submit_polls(aio_context_t context)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        struct iocb request = {(uintptr_t)make_block(id), .aio_lio_opcode = IOCB_CMD_POLL,
                               .aio_fildes = ends[0], .aio_buf = POLLIN};
        NEEDS(syscall(SYS_io_submit, context, 1, &(struct iocb *){&request}) == 1);
    }
}

static NOINLINE void check_events(aio_context_t context)
{
    struct io_event events[BLOCK_COUNT];
    MUST(syscall(SYS_io_getevents, context, BLOCK_COUNT, BLOCK_COUNT, events, NULL) == BLOCK_COUNT);
    for (int i = 0; i < BLOCK_COUNT; i++) {
        const char *block = (const char *)events[i].data;
        MUST(*block <= BLOCK_COUNT);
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

SCENARIO_MAIN(SCENARIO(idle_ring), SCENARIO(busy_ring), SCENARIO(repeating_request),
              SCENARIO(always_busy), SCENARIO(idle_context), SCENARIO(busy_context))
