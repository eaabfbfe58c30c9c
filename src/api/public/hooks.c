/* Statistics, and the program's hooks. A hook is not called again from inside itself. */
#include "api/allocate.h"
#include "api/public/entry.h"
#include "base/stats.h"
#include "collect/observer.h"
#include "collect/registry/finalizers.h"
#include "collect/registry/runtime.h"
#include "heap/heap.h"
#include "heap/pages.h"
#include "heap/sweep.h"

#include <string.h>

/* Guarded by the collector's lock. As static data, they keep their contexts alive. */
static struct callback after_collection, after_failure;

static __thread struct {
    bool collection_hook : 1, failure_hook : 1;
} inside;

/* A thread reports its share in steps. One that is doing so is missed, but the sum never falls. */
static size_t allocated_bytes(void)
{
    static _Atomic size_t highest;
    size_t sum = heap_facts.allocated, before = highest;
    for (size_t i = 0; i < thread_heap_count(); i++) /* relaxed: any recent value will do */
        sum += __atomic_load_n(&thread_heap_at(i)->unreported_bytes, __ATOMIC_RELAXED);
    while (sum > before && !atomic_compare_exchange_weak(&highest, &before, sum)) {
    }
    return max_size(sum, before);
}

static struct cgc_stats current_stats(void)
{
    bool may_lock = !runtime_lock_is_mine();
    if (may_lock)
        collector_lock();
    enum skip_reason reason = collector_stopped_by() ? collector_stopped_by() : stats.stopped_by;
    ptrdiff_t occupied = heap_facts.occupied;
    struct cgc_stats now = {
        .collections = stats.collections,
        .skipped_collections = stats_skipped(),
        .skip_reason = reason != SKIP_NONE ? skip_key(reason) : NULL,
        .heap_bytes = (page_counts.used + page_counts.idle) << PAGE_SHIFT,
        .used_bytes = occupied > 0 ? occupied : 0,
        .live_bytes = stats.live_bytes,
        .reclaimed_bytes = sweep_totals.bytes,
        .total_pause_ns = stats.total_pause,
        .max_pause_ns = stats.max_pause,
        .due_finalizers = finalizers_due,
        .allocated_bytes = allocated_bytes(),
        .moved_bytes = stats.moved_bytes,
    };
    if (may_lock)
        collector_unlock();
    return now;
}

EXPORT size_t cgc_get_stats(struct cgc_stats *result, size_t size)
{
    process_start();
    struct cgc_stats now = current_stats();
    size_t known = min_size(size, sizeof now);
    memset(mempcpy(result, &now, known), 0, size - known);
    return known;
}

static bool read_hook(const struct callback *hook, struct callback *copy)
{
    collector_lock();
    *copy = *hook;
    collector_unlock();
    return callback_is_callable(*copy);
}

static void on_event(enum collector_event event)
{
    struct callback hook;
    if (event != COLLECTOR_FINISHED || inside.collection_hook ||
        !read_hook(&after_collection, &hook))
        return;
    int saved_errno = errno;
    struct cgc_stats now = current_stats();
    bool could_finalize = may_finalize_for_room;
    inside.collection_hook = true;
    may_finalize_for_room = false;
    ((void (*)(const struct cgc_stats *, void *))hook.function)(&now, hook.context);
    may_finalize_for_room = could_finalize;
    inside.collection_hook = false;
    errno = saved_errno;
}

EXPORT void cgc_on_collection(void (*hook)(const struct cgc_stats *now, void *context),
                              void *context)
{
    static struct collector_observer observer = {.on_event = on_event, .needs_no_last_stop = true};
    static atomic_flag observing = ATOMIC_FLAG_INIT;
    enter_registry();
    after_collection = callback_to(hook, context);
    if (!atomic_flag_test_and_set(&observing))
        observer_add(&observer);
    leave_registry(0);
}

EXPORT void cgc_on_collection_start(void (*hook)(void *context), void *context)
{
    enter_registry();
    runtime_start_hook = callback_to(hook, context);
    leave_registry(0);
}

static bool ask_program(size_t size)
{
    struct callback hook;
    if (inside.failure_hook || !read_hook(&after_failure, &hook))
        return false;
    int saved_errno = errno;
    inside.failure_hook = true;
    bool again = ((bool (*)(size_t, void *))hook.function)(size, hook.context);
    inside.failure_hook = false;
    errno = saved_errno;
    return again;
}

/* Blocks that wait for their finalizers can be reclaimed only after those have run. */
static bool on_failure(size_t size)
{
    bool could_finalize = may_finalize_for_room;
    may_finalize_for_room = false;
    bool again = (could_finalize && finalization_offer() > 0) || ask_program(size);
    may_finalize_for_room = could_finalize;
    return again;
}

void hooks_watch_failures(void)
{
    if (out_of_memory_hook == NULL)
        out_of_memory_hook = on_failure;
}

EXPORT void cgc_on_out_of_memory(bool (*hook)(size_t size, void *context), void *context)
{
    enter_registry();
    after_failure = callback_to(hook, context);
    leave_registry(0);
    hooks_watch_failures();
}
