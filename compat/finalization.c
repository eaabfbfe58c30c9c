#include "compat/boehm.h"

#include <errno.h>

typedef void notifier_function(void);

static _Atomic bool on_demand;
static notifier_function *_Atomic notifier;

EXPORT void GC_register_finalizer(void *block, cgc_finalizer *finalizer, void *context,
                                  cgc_finalizer **old_finalizer, void **old_context)
{
    void *context_before;
    cgc_finalizer *finalizer_before = cgc_get_finalizer(block, &context_before);
    /* An address outside the heap is allowed, and has no finalizer. */
    if (cgc_set_finalizer(block, finalizer, context) != 0 && errno == ENOMEM)
        return;
    if (old_finalizer)
        *old_finalizer = finalizer_before;
    if (old_context)
        *old_context = context_before;
}

/* cgc's one order serves for all three, since no cycle holds it up. */
EXPORT __typeof__(GC_register_finalizer)
    GC_register_finalizer_ignore_self ALIAS_OF(GC_register_finalizer);
EXPORT __typeof__(GC_register_finalizer)
    GC_register_finalizer_no_order ALIAS_OF(GC_register_finalizer);

EXPORT void GC_set_finalize_on_demand(int wanted)
{
    on_demand = wanted;
    cgc_defer_finalizers(wanted);
}

EXPORT int GC_get_finalize_on_demand(void)
{
    return on_demand;
}

/* What a finalizer can reach is always kept. */
EXPORT void GC_set_java_finalization(int wanted)
{
    (void)wanted;
}

static void notify(const struct cgc_stats *now, void *unused)
{
    (void)unused;
    notifier_function *function = notifier;
    if (function && on_demand && now->due_finalizers > 0)
        function();
}

EXPORT void GC_set_finalizer_notifier(notifier_function *function)
{
    notifier = function;
    cgc_on_collection(function ? notify : NULL, NULL);
}

EXPORT int GC_should_invoke_finalizers(void)
{
    return current_stats().due_finalizers > 0;
}

EXPORT int GC_invoke_finalizers(void)
{
    return (int)cgc_run_finalizers();
}

/* A target outside the heap never goes, so its link needs no record. */
EXPORT int GC_general_register_disappearing_link(void **link, const void *target)
{
    int had_target = cgc_weak_link(link, cgc_base(target));
    if (had_target < 0)
        return GC_NO_MEMORY;
    return had_target ? GC_DUPLICATE : GC_SUCCESS;
}

EXPORT int GC_register_disappearing_link(void **link)
{
    return GC_general_register_disappearing_link(link, link);
}

EXPORT int GC_unregister_disappearing_link(void **link)
{
    return cgc_weak_link(link, NULL) > 0;
}
