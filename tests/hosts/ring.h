/* Just enough of io_uring. One entry serves all requests, so that it keeps no old pointer. */
#pragma once

#include "roots/common.h"

#include <linux/io_uring.h>

static struct {
    int fd;
    struct io_uring_params layout;
    char *queues;
    struct io_uring_sqe *entry;
} ring;

HELPER void ring_open(void)
{
    ring.fd = (int)syscall(SYS_io_uring_setup, BLOCK_COUNT, &ring.layout);
    NEEDS(ring.fd >= 0);
    int access = PROT_READ | PROT_WRITE;
    ring.queues = mmap(NULL, PAGE, access, MAP_SHARED, ring.fd, IORING_OFF_SQ_RING);
    ring.entry = mmap(NULL, PAGE, access, MAP_SHARED, ring.fd, IORING_OFF_SQES);
    MUST(ring.queues != MAP_FAILED && ring.entry != MAP_FAILED);
}

/* With a new block as each request's value. */
HELPER void ring_submit(struct io_uring_sqe request, int count)
{
    for (int id = 0; id < count; id++) {
        *ring.entry = request;
        ring.entry->user_data = (uintptr_t)make_block(id);
        ++*(atomic_uint *)(ring.queues + ring.layout.sq_off.tail);
        MUST(syscall(SYS_io_uring_enter, ring.fd, 1, 0, 0, NULL, 0) == 1);
    }
    ring.entry->user_data = 0;
}

/* Waits until there have been so many, and checks that each value is an intact block. */
HELPER void ring_check_completions(int count)
{
    MUST(syscall(SYS_io_uring_enter, ring.fd, 0, count, IORING_ENTER_GETEVENTS, NULL, 0) == 0);
    const struct io_uring_cqe *completions = (void *)(ring.queues + ring.layout.cq_off.cqes);
    for (int i = 0; i < count; i++) {
        const char *block = (const char *)completions[i].user_data;
        MUST(*block > 0 && *block <= BLOCK_COUNT);
        check_block(block, *block - 1);
    }
}
