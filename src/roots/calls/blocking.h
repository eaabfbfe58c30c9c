/* The system calls that a signal can end, and how each one says how long it may wait. */
#pragma once

#include "base/compiler.h"

enum wait_kind {
    WAIT_UNKNOWN, /* not a call that may be issued twice */
    WAIT_FILE,    /* waits only on a file system such as FUSE, which may give up for a signal */
    WAIT_UNTIMED, /* or until an absolute time */
    WAIT_MILLISECONDS,
    WAIT_TIMESPEC,
    WAIT_SLEEP,         /* a timespec; the next argument may receive the time left */
    WAIT_TIMESPEC_LEFT, /* the kernel replaces it with the time left */
    WAIT_TIMEVAL_LEFT,
    WAIT_RECEIVE, /* SO_RCVTIMEO, if the first argument is a socket */
    WAIT_SEND,    /* SO_SNDTIMEO */
};

struct blocking_call {
    uint8_t wait;     /* an enum wait_kind */
    uint8_t timeout;  /* which argument, from 0 */
    uint8_t mask;     /* which argument points to the signal mask for the wait, from 1; 0 if none */
    bool mask_nested; /* it points to a pointer to the mask */
    bool seldom_waits; /* so its callers may not expect EINTR */
};

struct blocking_call blocking_call_describe(long number, const uintptr_t arguments[6]);

static inline bool blocking_call_is_on_descriptor(struct blocking_call call)
{
    return call.wait == WAIT_RECEIVE || call.wait == WAIT_SEND;
}

/* The signals that the call blocks while it waits, if it sets a mask. The kernel has accepted it.
 */
uint64_t blocking_call_mask(struct blocking_call call, const uintptr_t arguments[6]);
