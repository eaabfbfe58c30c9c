/* Wrappers that tell the stop signal's handler which system call is in progress, and since when.
 * libc 2.41 and later make every cancellable call from one stub, whose code does not tell. */
#pragma once

#include "os/arch/facts.h"
#include "preload/wrap/next.h"
#include "roots/calls/note.h"

#include <sys/single_threaded.h>
#include <sys/syscall.h>

#define START_UNKNOWN 0

uint64_t start_time_precise(void);

/* Several times cheaper, and late by up to a clock tick, as sockets' timeouts are anyway. */
uint64_t start_time_coarse(void);

/* No stop signal comes to a process with one thread. */
static inline uint64_t start_if(bool timed)
{
    return timed && !__libc_single_threaded ? start_time_precise() : START_UNKNOWN;
}

static inline uint64_t start_on_descriptor(void)
{
    return __libc_single_threaded ? START_UNKNOWN : start_time_coarse();
}

/* Evaluates `call` with a note on the stack. See struct call_note. */
#define NOTED(number, first, other, start, call)                                      \
    ({                                                                                \
        volatile struct call_note note;                                               \
        call_note_open(&note, number, (uintptr_t)(first), (uintptr_t)(other), start); \
        __auto_type noted_result = (call);                                            \
        call_note_close(&note);                                                       \
        noted_result;                                                                 \
    })

#define NOTED_ON_DESCRIPTOR(number, fd, other, call) \
    NOTED(number, fd, other, start_on_descriptor(), call)
