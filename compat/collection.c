/* Start-up, the control of collections, and the program's part in each. */
#include "compat/boehm.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum event {
    EVENT_START,
    EVENT_MARK_START,
    EVENT_MARK_END,
    EVENT_RECLAIM_START,
    EVENT_RECLAIM_END,
    EVENT_END,
    EVENT_PRE_STOP_WORLD,
    EVENT_POST_STOP_WORLD,
    EVENT_PRE_START_WORLD,
    EVENT_POST_START_WORLD,
};

enum { STEP_NANOSECONDS = 1000 * 1000 };

typedef int stop_function(void);
typedef void start_function(void);
typedef void event_function(enum event event);

extern void *__libc_stack_end;

const struct private_calls *_Atomic attached_calls;

EXPORT int GC_dont_gc;

/* Why this thread is collecting. */
static __thread enum { BY_ITSELF, WHEN_ASKED, REGARDLESS } occasion;

/* The allocation lock is for revealing hidden pointers, to blocks that may be unreachable. */
static _Atomic bool has_used_lock;

static int never_stop(void)
{
    return 0;
}

SETTING(stop_function *, stop_func, never_stop)
SETTING(start_function *, start_callback, NULL)
SETTING(event_function *, on_collection_event, NULL)
SETTING(int, disable_automatic_collection, 0)
SETTING(int, force_unmap_on_gcollect, 0)
EXPORTED_SETTING(int, find_leak, 0)

static void announce(enum event event)
{
    event_function *function = on_collection_event;
    if (function)
        function(event);
}

static bool may_start(void)
{
    if (occasion == BY_ITSELF && disable_automatic_collection)
        return false;
    stop_function *wants_to_stop = stop_func;
    return occasion == REGARDLESS || !wants_to_stop();
}

static bool before_stop(bool is_first)
{
    if (GC_dont_gc != 0 || GC_find_leak || (is_first && !may_start()))
        return false;
    start_function *on_start = start_callback;
    if (is_first) {
        announce(EVENT_START);
        if (on_start)
            on_start();
        review_toggle_references();
    }
    announce(EVENT_PRE_STOP_WORLD);
    announce(EVENT_POST_STOP_WORLD);
    if (is_first)
        announce(EVENT_MARK_START);
    return true;
}

static void after_stop(bool has_collected)
{
    if (has_collected) {
        count_collection();
        announce(EVENT_MARK_END);
    }
    announce(EVENT_PRE_START_WORLD);
    announce(EVENT_POST_START_WORLD);
    for (enum event event = EVENT_RECLAIM_START; has_collected && event <= EVENT_END; event++)
        announce(event);
}

static bool needs_pause(void)
{
    return has_used_lock || has_other_roots();
}

static void set_option(const char *name, const char *value)
{
    char option[64];
    snprintf(option, sizeof option, "%s=%s", name, value);
    cgc_set_options(option);
}

EXPORT void GC_set_max_heap_size(GC_word size)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%lu", size);
    set_option("max_heap", digits);
}

EXPORT void GC_set_markers_count(unsigned count)
{
    if (count == 1)
        set_option("parallel", "0");
}

static void read_environment(void)
{
    const char *limit = secure_getenv("GC_MAXIMUM_HEAP_SIZE"),
               *markers = secure_getenv("GC_MARKERS");
    if (limit)
        set_option("max_heap", limit);
    if (markers && strcmp(markers, "1") == 0)
        GC_set_markers_count(1);
    GC_dont_gc += secure_getenv("GC_DONT_GC") != NULL;
    GC_find_leak |= secure_getenv("GC_FIND_LEAK") != NULL;
}

static void attach_once(void)
{
    static struct private_client client = {
        .runtime = {before_stop, after_stop, note_finalizer_due, trace_other_roots, needs_pause,
                    false},
        .attend_finalizers = attend_finalizers,
        .out_of_memory = out_of_memory,
    };
    void *from_malloc = malloc(1);
    client.runtime.hides_malloc_blocks = from_malloc == NULL || cgc_base(from_malloc) != NULL;
    free(from_malloc);
    const struct private_calls *calls = cgc_private_attach(CGC_VERSION, &client);
    if (calls == NULL)
        give_up("cgc: this libgc.so.1 needs libcgc " CGC_VERSION ", and must be loaded only once");
    GC_least_plausible_heap_addr = (void *)calls->heap.start;
    GC_greatest_plausible_heap_addr = (void *)calls->heap.end;
    if (GC_stackbottom == NULL)
        GC_stackbottom = __libc_stack_end;
    read_environment();
    attached_calls = calls;
}

const struct private_calls *attach(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, attach_once);
    return attached_calls;
}

__attribute__((constructor)) static void on_load(void)
{
    library();
}

EXPORT void GC_init(void)
{
    library();
}

SAME_AS(GC_init, GC_enable_incremental);

EXPORT int GC_is_init_called(void)
{
    return attached_calls != NULL;
}

static bool collect(__typeof__(occasion) reason)
{
    if (GC_find_leak) {
        report_leaks();
        return true;
    }
    occasion = reason;
    bool has_collected = library()->collect() == SKIP_NONE;
    occasion = BY_ITSELF;
    if (*library()->finalizers_due > 0)
        attend_finalizers();
    return has_collected;
}

EXPORT void GC_gcollect(void)
{
    collect(WHEN_ASKED);
    if (force_unmap_on_gcollect)
        library()->trim();
}

EXPORT void GC_gcollect_and_unmap(void)
{
    collect(REGARDLESS);
    library()->trim();
}

EXPORT int GC_try_to_collect(stop_function *wants_to_stop)
{
    return !wants_to_stop() && collect(REGARDLESS);
}

EXPORT int GC_collect_a_little(void)
{
    bool has_more = GC_dont_gc == 0 && library()->step(STEP_NANOSECONDS);
    if (*library()->finalizers_due > 0)
        attend_finalizers();
    return has_more;
}

/* The lock makes this wait for a collection that is under way. */
static int add_to_dont_gc(int change)
{
    bool has_locked = library()->lock();
    int count = GC_dont_gc += change;
    if (has_locked)
        library()->unlock();
    return has_locked ? count : 1;
}

EXPORT void GC_disable(void)
{
    add_to_dont_gc(1);
}

EXPORT void GC_enable(void)
{
    if (add_to_dont_gc(-1) == 0) { /* so that the skipped collections are made up for at once */
        cgc_disable();
        cgc_enable();
    }
}

EXPORT int GC_is_disabled(void)
{
    return GC_dont_gc != 0;
}

static bool lock_for_program(void)
{
    if (unlikely(!has_used_lock))
        has_used_lock = true;
    return library()->lock();
}

EXPORT void GC_alloc_lock(void)
{
    lock_for_program();
}

EXPORT void GC_alloc_unlock(void)
{
    library()->unlock();
}

EXPORT void *GC_call_with_alloc_lock(void *(*function)(void *context), void *context)
{
    bool has_locked = lock_for_program();
    void *result = function(context);
    if (has_locked)
        library()->unlock();
    return result;
}

/* These calls have no way to fail, and the warning is all that can be done. */
static void change_roots(int (*change)(const void *, size_t), const char *start, const char *end)
{
    static char format[] = "GC Warning: the range of roots at %#lx was ignored\n";
    if (change(start, (size_t)(end - start)) != 0)
        warn(format, (GC_word)start);
}

EXPORT void GC_add_roots(void *start, void *end)
{
    change_roots(cgc_add_roots, start, end);
}

EXPORT void GC_remove_roots(void *start, void *end)
{
    change_roots(cgc_reset_roots, start, end);
}

static struct exclusion {
    char *start, *end;
    struct exclusion *next;
} * _Atomic exclusions;

EXPORT void GC_exclude_static_roots(void *start, void *end)
{
    struct exclusion *exclusion = GC_malloc(sizeof *exclusion);
    if (exclusion == NULL)
        return;
    *exclusion = (struct exclusion){start, end, exclusions};
    while (!atomic_compare_exchange_weak(&exclusions, &exclusion->next, exclusion)) {
    }
    change_roots(cgc_exclude_roots, start, end);
}

EXPORT void GC_clear_exclusion_table(void)
{
    for (struct exclusion *next = atomic_exchange(&exclusions, NULL); next; next = next->next)
        change_roots(cgc_reset_roots, next->start, next->end);
}
