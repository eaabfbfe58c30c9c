/* The state of a call that goes on in the trampoline. */
#pragma once

#include "os/arch/resume.h"
#include "roots/calls/blocking.h"

#include <poll.h>
#include <sys/socket.h>
#include <time.h>

struct call_record {
    struct resume_frame frame; /* first, so that the trampoline's pointer is the record's */
    struct blocking_call call;
    clockid_t clock;
    uint64_t deadline; /* on `clock`, or NO_DEADLINE */

    /* What the issued arguments point to. */
    struct timespec time_left;
    struct pollfd socket;
    struct msghdr message;
};

/* A zeroed record for the call that `thread` makes at that depth, with its frame attached to
 * `context`; NULL if there is no memory. It is free again when the trampoline returns, or when the
 * call is seen to have been abandoned. */
struct call_record *call_record_claim(int thread, uintptr_t stack_pointer, ucontext_t *context);

/* Room for IOV_MAX vectors; NULL if there is no memory. */
struct iovec *call_record_vectors(struct call_record *record);
