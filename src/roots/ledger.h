/* Matches an io_uring's completions with its requests. The kernel's counters cannot: a multishot
 * request or a message from another ring adds completions, which then stand in for requests that
 * are still in flight. Both queues are soon overwritten, so they are read at each submission.
 *
 * Whatever is missed leaves the ledger unbalanced, and the ring counts as busy. */
#pragma once

#include "base/compiler.h"

#include <linux/io_uring.h>

/* Where the program has mapped a ring. */
struct ring_queues {
    uint64_t inode;
    uint32_t flags; /* those of io_uring_setup */
    uint32_t request_count, completion_count;
    const uint32_t *request_tail, *completion_tail;
    const uint32_t *mapped_request_count; /* the kernel's copy, to recognise the mapping by */
    const uint32_t *indices;              /* NULL if the requests are used in turn */
    const char *requests, *completions;
};

/* For the wrappers. Safe in a signal handler. */
void ledger_note_setup(int fd, const struct io_uring_params *layout);
void ledger_update(int fd);

/* For a caller that knows all of `queues` but the inode, and is about to move the tail. */
void ledger_update_from(int fd, struct ring_queues queues, uint32_t request_tail);

/* Whether ledger_locate must come before ledger_update. */
bool ledger_awaits_location(int fd);

/* Finds the queues of a ring whose set-up was noted. A body for world_enter, given an `int *`. */
void ledger_locate(void *fd);

/* While the world is stopped: whether each of the ring's `submitted` requests has completed. */
bool ledger_is_settled(uint64_t inode, uint32_t submitted);
