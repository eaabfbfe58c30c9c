/* It is one of glibc's threads, not a raw one: so the heap takes its locks, and setuid reaches it.
 */
#include "api/purge_thread.h"

#include "base/options.h"
#include "base/say.h"
#include "collect/observer.h"
#include "heap/tick.h"
#include "os/signals.h"

#include <pthread.h>
#include <sys/prctl.h>

#define STACK_SIZE (256 * KIB)
#define SHORTEST_SLEEP (10 * MILLISECOND)

enum { STOPPED, RUNNING, DISMISSED };

static _Atomic uint32_t state;

/* The program's callbacks expect to be called on its own threads, so they rule out collecting. */
static void *run(void *unused)
{
    os_syscall(SYS_prctl, PR_SET_NAME, "cgc-purge");
    while (options.purge_thread && state == RUNNING) {
        uint64_t sleep = max_size(options.purge_delay_ms * MILLISECOND / 4, SHORTEST_SLEEP);
        futex_wait(&state, RUNNING, clock_now() + sleep);
        if (observers_exist())
            tick_on_free();
        else
            tick_on_allocation();
    }
    state = STOPPED;
    return unused;
}

/* A process whose main thread has called pthread_exit lasts as long as any other thread. */
static void dismiss(void *unused)
{
    (void)unused;
    uint32_t running = RUNNING;
    if (atomic_compare_exchange_strong(&state, &running, DISMISSED))
        futex_wake(&state, 1);
}

static bool end_with_calling_thread(void)
{
    static pthread_key_t key;
    static bool has_key;
    has_key = has_key || pthread_key_create(&key, dismiss) == 0;
    return has_key && pthread_setspecific(key, &key) == 0;
}

static bool create(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    uint64_t signal_mask = signals_block(); /* it inherits the mask */
    /* The program's TLS comes out of the stack, and may not fit. */
    bool created = pthread_create(&thread, &attributes, run, NULL) == 0 ||
                   (pthread_create(&thread, NULL, run, NULL) == 0 && pthread_detach(thread) == 0);
    signals_restore(signal_mask);
    pthread_attr_destroy(&attributes);
    return created;
}

void purge_thread_start(void)
{
    uint32_t stopped = STOPPED;
    if (!options.purge_thread || !atomic_compare_exchange_strong(&state, &stopped, RUNNING))
        return;
    if (end_with_calling_thread() && create())
        return;
    state = STOPPED;
    say("purge_thread=1: the thread could not be started");
}

void purge_thread_after_fork(void)
{
    state = STOPPED;
    purge_thread_start();
}
