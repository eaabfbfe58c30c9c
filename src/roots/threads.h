/* The table of the process's threads. It lasts from one stop to the next, so that most stops need
 * not list them. A record never moves, and is its thread's until the kernel has forgotten that. */
#pragma once

#include "base/skip.h"
#include "roots/calls/interrupted.h"

#include <stdatomic.h>

/* Only the collector moves a thread out of RUNNING, DECLINED and STOPPED, and only the thread's
 * handler moves it into the last two. */
enum thread_state {
    THREAD_RUNNING,
    THREAD_INVITED, /* a signal is on its way, and the thread may decline to stop */
    THREAD_DECLINED,
    THREAD_ORDERED, /* a signal is on its way, and it may not */
    THREAD_STOPPED,
    THREAD_LATE,  /* a signal is on its way, from an attempt that was given up */
    THREAD_INERT, /* dead, or the kernel's: it will not run the program's code */
};

struct thread {
    _Atomic uint32_t state;
    int id; /* 0 in a free record */
    int proc_id;
    enum skip_reason obstacle; /* why there can be no stop while this thread exists */
    bool serves_rings;         /* an io_uring's worker */
    struct thread *next;       /* in a hash chain, or among the free records */
    unsigned installation;     /* of the handler, when this attempt sent its signal; else 0 */
    uint64_t time_at_release;  /* its processor time, if it was stopped mid-computation */
    struct call_sighting sighting;

    /* Written by the handler before it enters THREAD_STOPPED. */
    const ucontext_t *context;
    uintptr_t thread_pointer;
    bool mid_computation;
    _Atomic bool in_handler;
};

/* The first record in use after `previous`, or from the start if that is NULL. */
struct thread *threads_next(const struct thread *previous);

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name to declare
#define EACH_THREAD(name) \
    for (struct thread *name = threads_next(NULL); name; name = threads_next(name))
// NOLINTEND(bugprone-macro-parentheses)

/* Whether `address`, which may be anything, is the record of thread `id`. Safe in a handler. */
bool threads_is_record_of(const void *address, int id);

/* Adds the threads that the kernel lists and the table lacks, other than the caller. The listing
 * may miss some while others exit. */
enum skip_reason threads_discover(void);

void threads_forget(struct thread *thread);
void threads_forget_all(void);
