/* Threads that libc does not know of: pthread_create allocates, and would end glibc's
 * single-threaded fast paths for good. They must not touch TLS. */
#pragma once

#include "base/compiler.h"

#include <stdatomic.h>

#define RAW_THREAD_MEMORY (64 * KIB)

struct raw_thread {
    _Atomic int id;      /* 0 once it has been joined */
    _Atomic int running; /* the kernel clears it as the thread ends */
};

/* `memory` is its stack and its thread descriptor. It inherits the caller's signal mask. */
bool raw_thread_start(struct raw_thread *thread, char memory[RAW_THREAD_MEMORY],
                      int (*body)(void *argument), void *argument);

/* Waits until the kernel no longer counts it. Several threads may do so at once. */
void raw_thread_join(struct raw_thread *thread);
