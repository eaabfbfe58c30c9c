#include "api/fork.h"

#include "api/purge_thread.h"
#include "collect/collector.h"
#include "heap/thread_heap.h"
#include "inspect/fatal_signals.h"
#include "inspect/inspect.h"
#include "inspect/lock.h"
#include "os/helper.h"
#include "os/output.h"
#include "os/signals.h"

#include <pthread.h>
#include <sys/single_threaded.h>

/* glibc's lock on its list of streams. */
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);

/* With one thread no lock is needed, and taking one could deadlock a fork in a signal handler. */
static __thread bool holds_locks, holds_inspect_lock;

/* Until its handler has run, a child could not report a fatal signal. The locks guard this. */
static struct held_signals {
    bool are_held;
    uint64_t mask;
} signals;

static void release_signals(struct held_signals held)
{
    if (held.are_held)
        signals_restore(held.mask);
}

/* fork takes the stream lock after the handlers, but its holder may be waiting for a thread that is
 * allocating. So it comes first here, as it does for glibc's own malloc. */
void fork_before(void)
{
    helper_hold();
    holds_locks = !__libc_single_threaded;
    if (holds_locks) {
        _IO_list_lock();
        collector_lock();
        heap_lock_all(NO_DEADLINE);
    }
    holds_inspect_lock = holds_locks && inspect_lock();
    bool holds_signals = fatal_signals_are_covered();
    signals = (struct held_signals){holds_signals, holds_signals ? signals_block() : 0};
}

void fork_in_parent(void)
{
    struct held_signals held = signals;
    if (holds_inspect_lock)
        inspect_unlock();
    if (holds_locks) {
        heap_unlock_all();
        collector_unlock();
        _IO_list_unlock();
    }
    helper_release();
    release_signals(held);
}

void fork_in_child(void)
{
    output_after_fork();
    collector_after_fork();
    inspect_after_fork();
    if (holds_inspect_lock)
        inspect_unlock();
    if (holds_locks) {
        thread_heaps_orphan_others();
        heap_unlock_all();
        collector_unlock();
        _IO_list_resetlock();
    }
    release_signals(signals);
    purge_thread_after_fork();
}

void fork_register_handlers(void)
{
    pthread_atfork(fork_before, fork_in_parent, fork_in_child);
}
