/* Finalizers run only inside cgc_ calls. A collection can end inside any malloc, where libc or some
 * other library may hold a lock that a finalizer needs. */
#include "api/public/entry.h"
#include "collect/count/counts.h"
#include "collect/registry/finalizers.h"
#include "os/syscall.h"

#include <pthread.h>

static _Atomic bool deferred_by_program;

/* One thread runs finalizers at a time, or their order would mean nothing. This is the id of its
 * process, so that a forked child does not wait for a thread that it lacks. */
static _Atomic int running_in;

EXPORT int cgc_set_finalizer(void *block, cgc_finalizer *finalizer, void *context)
{
    struct block found;
    int error = 0;
    enter_registry();
    if (!find_block_start(block, &found))
        error = EINVAL;
    else if (finalizer)
        error = finalizers_set(found, callback_to(finalizer, context), ORDER_SORTED);
    else
        finalizers_forget(found);
    registry_unlock_and_pace();
    if (status_of(error) != 0)
        return -1;
    hooks_watch_failures();
    /* So that the queue stays short in a program that allocates with plain malloc. */
    if (finalizer)
        finalization_offer();
    cgc_keep_alive(block);
    return 0;
}

EXPORT cgc_finalizer *cgc_get_finalizer(const void *block, void **context)
{
    struct block found;
    struct callback callback = {0};
    enter_registry();
    if (find_block_start(block, &found))
        callback = finalizers_get(found);
    leave_registry(0);
    if (context)
        *context = callback.context;
    return callback.function;
}

EXPORT void cgc_defer_finalizers(bool deferred)
{
    deferred_by_program = deferred;
}

bool finalization_run_next(void)
{
    struct callback callback;
    collector_lock();
    void *block = finalizers_take(&callback);
    struct block counted;
    bool runs = block && callback_is_callable(callback);
    bool is_counted = runs && counted_find((uintptr_t)block, &counted);
    if (is_counted && !count_claim(counted)) { /* its last release is about to ask for it */
        finalizers_set(counted, callback, ORDER_SORTED);
        runs = false;
    }
    collector_unlock();
    if (!runs)
        return false;
    ((cgc_finalizer *)callback.function)(block, callback.context);
    if (is_counted)
        count_unclaim(counted, false);
    /* What the block leads to must not be finalized, or its links cleared, under the finalizer. */
    cgc_keep_alive(block);
    return true;
}

/* Stops after those that were due at first, or other threads could keep this one here for good. */
EXPORT size_t cgc_run_finalizers(void)
{
    if (finalizers_due == 0)
        return 0;
    int process = os_process_id(), saved_errno = errno;
    if (atomic_exchange(&running_in, process) == process)
        return 0;
    /* A finalizer that closes a file must not make an allocation a cancellation point. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    size_t count = 0;
    for (size_t left = finalizers_due; left > 0; left--)
        count += finalization_run_next();
    running_in = 0;
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved_errno;
    return count;
}

size_t finalization_offer(void)
{
    return deferred_by_program ? 0 : cgc_run_finalizers();
}
