#include "api/fork.h"

#include "api/process.h"
#include "api/purge_thread.h"
#include "collect/collector.h"
#include "heap/thread_heap.h"
#include "inspect/inspect.h"
#include "inspect/lock.h"
#include "os/output.h"

#include <pthread.h>
#include <sys/single_threaded.h>

/* glibc's lock on its list of streams. */
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);

/* With one thread no lock is needed, and taking one could deadlock a fork in a signal handler. */
static __thread bool holds_locks, holds_inspect_lock;

/* fork takes the stream lock after the handlers, but its holder may be waiting for a thread that is
 * allocating. So it comes first here, as it does for glibc's own malloc. */
static void before_fork(void)
{
    holds_locks = !__libc_single_threaded;
    if (holds_locks) {
        _IO_list_lock();
        collector_lock();
        heap_lock_all(NO_DEADLINE);
    }
    holds_inspect_lock = holds_locks && inspect_lock();
}

static void in_parent(void)
{
    if (holds_inspect_lock)
        inspect_unlock();
    if (holds_locks) {
        heap_unlock_all();
        collector_unlock();
        _IO_list_unlock();
    }
}

static void in_child(void)
{
    process_after_fork();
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
    purge_thread_after_fork();
}

void fork_register_handlers(void)
{
    pthread_atfork(before_fork, in_parent, in_child);
}
