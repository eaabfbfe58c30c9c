#include "collect/registry/runtime.h"

#include "os/clock.h"
#include "os/lock.h"

#include <errno.h>

/* The lock's holder may be waiting for the collector's. */
#define LOCK_PATIENCE (2 * SECOND)

const struct runtime_client *runtime_client;
struct callback runtime_start_hook;

static struct lock lock;
/* Relaxed throughout: a thread only asks whether it finds its own last store. */
static void *_Atomic holder;

static void note_holder(void *thread)
{
    atomic_store_explicit(&holder, thread, memory_order_relaxed);
}

bool runtime_lock_is_mine(void)
{
    return atomic_load_explicit(&holder, memory_order_relaxed) == &errno;
}

bool runtime_lock(void)
{
    if (runtime_lock_is_mine())
        return false;
    lock_acquire(&lock);
    note_holder(&errno);
    return true;
}

void runtime_unlock(void)
{
    note_holder(NULL);
    lock_release(&lock);
}

void runtime_lock_after_fork(void)
{
    if (!runtime_lock_is_mine())
        runtime_unlock();
}

bool runtime_before_stop(bool is_first)
{
    if (runtime_lock_is_mine() || !lock_acquire_by(&lock, clock_now() + LOCK_PATIENCE))
        return false;
    note_holder(&errno);
    int saved_errno = errno;
    bool may_stop = runtime_client == NULL || runtime_client->before_stop(is_first);
    if (may_stop && is_first && callback_is_callable(runtime_start_hook))
        ((void (*)(void *))runtime_start_hook.function)(runtime_start_hook.context);
    errno = saved_errno;
    if (!may_stop)
        runtime_unlock();
    return may_stop;
}

void runtime_after_stop(bool has_collected)
{
    int saved_errno = errno;
    if (runtime_client)
        runtime_client->after_stop(has_collected);
    errno = saved_errno;
    runtime_unlock();
}
