/* Finalizers, disappearing links and toggle references. */
#include "compat/boehm.h"

#include <errno.h>

enum toggle_status { TOGGLE_DROP, TOGGLE_STRONG, TOGGLE_WEAK };

typedef void notifier_function(void);
typedef void await_function(void *block);
typedef enum toggle_status toggle_function(void *block);

struct GC_finalizer_closure {
    cgc_finalizer *function;
    void *context;
};

EXPORT int GC_finalize_on_demand;
EXPORTED_SETTING(notifier_function *, finalizer_notifier, NULL)
SETTING(await_function *, await_finalize_proc, NULL)
SETTING(toggle_function *, toggleref_func, NULL)

static void swap_finalizer(void *block, struct callback wanted, enum finalizer_order order,
                           cgc_finalizer **old_finalizer, void **old_context)
{
    /* An address outside the heap is allowed, and has no finalizer. */
    if (GC_find_leak || library()->swap_finalizer(block, &wanted, order) == ENOMEM)
        return;
    if (old_finalizer)
        *old_finalizer = wanted.function;
    if (old_context)
        *old_context = wanted.context;
}

void finalize_in_order(void *block, cgc_finalizer *finalizer, void *context,
                       enum finalizer_order order)
{
    swap_finalizer(block, (struct callback){.function = finalizer, context}, order, NULL, NULL);
}

#define REGISTRATION(name, order)                                                       \
    EXPORT void GC_##name(void *block, cgc_finalizer *finalizer, void *context,         \
                          cgc_finalizer **old_finalizer, void **old_context)            \
    {                                                                                   \
        swap_finalizer(block, (struct callback){.function = finalizer, context}, order, \
                       old_finalizer, old_context);                                     \
    }                                                                                   \
    SAME_AS(GC_##name, GC_debug_##name)

REGISTRATION(register_finalizer, ORDER_HOLDING);
REGISTRATION(register_finalizer_ignore_self, ORDER_HOLDING_OTHERS);
REGISTRATION(register_finalizer_no_order, ORDER_NONE);
REGISTRATION(register_finalizer_unreachable, ORDER_LAST);

static void call_closure(void *block, void *context)
{
    const struct GC_finalizer_closure *closure = context;
    closure->function(block, closure->context);
}

EXPORT void *GC_finalized_malloc(size_t size, const struct GC_finalizer_closure *closure)
{
    void *block = GC_malloc(size);
    finalize_in_order(block, call_closure, (void *)closure, ORDER_HOLDING_OTHERS);
    return block;
}

EXPORT void GC_set_finalize_on_demand(int wanted)
{
    GC_finalize_on_demand = wanted;
    cgc_defer_finalizers(wanted);
}

EXPORT int GC_get_finalize_on_demand(void)
{
    return GC_finalize_on_demand;
}

EXPORT int GC_should_invoke_finalizers(void)
{
    return *library()->finalizers_due > 0;
}

/* Stops after those that were due at first, or other threads could keep this one here for good. */
static size_t run_finalizers(void)
{
    size_t count = 0;
    for (size_t left = *library()->finalizers_due; left > 0; left--)
        count += library()->run_finalizer();
    return count;
}

/* A finalizer that allocates must not start the next, but one may also leave by a long jump. So
 * this goes by the depth of the stack, which needs no undoing. */
static __thread uintptr_t finalizing_frame;

EXPORT int GC_invoke_finalizers(void)
{
    uintptr_t outer = finalizing_frame;
    finalizing_frame = (uintptr_t)__builtin_frame_address(0);
    size_t count = run_finalizers();
    finalizing_frame = outer > finalizing_frame ? outer : 0;
    return (int)count;
}

size_t attend_finalizers(void)
{
    static _Atomic GC_word notified_of;
    notifier_function *notify = GC_finalizer_notifier;
    GC_word collection = GC_gc_no;
    if (!GC_finalize_on_demand)
        return (uintptr_t)__builtin_frame_address(0) < finalizing_frame ? 0
                                                                        : GC_invoke_finalizers();
    if (notify && notified_of != collection &&
        atomic_exchange(&notified_of, collection) != collection)
        notify();
    return 0;
}

EXPORT void GC_finalize_all(void)
{
    while (library()->make_all_finalizers_due() == 0 && GC_should_invoke_finalizers())
        GC_invoke_finalizers();
}

void note_finalizer_due(void *block)
{
    await_function *function = await_finalize_proc;
    note_disclaimer_due(block);
    if (function)
        function(block);
}

static int add_link(enum link_kind kind, void **link, const void *target)
{
    if (GC_find_leak)
        return GC_UNIMPLEMENTED;
    int saved_errno = errno, had_target = library()->link(kind, link, target);
    if (had_target < 0 && errno == EINVAL) /* a target outside the heap never goes */
        had_target = library()->link(kind, link, NULL);
    errno = saved_errno;
    if (had_target < 0)
        return GC_NO_MEMORY;
    return had_target ? GC_DUPLICATE : GC_SUCCESS;
}

static int move_link(enum link_kind kind, void **from, void **to)
{
    int error = library()->readdress_link(kind, from, to);
    if (error == 0)
        return GC_SUCCESS;
    return error == EEXIST ? GC_DUPLICATE : GC_NOT_FOUND;
}

EXPORT int GC_general_register_disappearing_link(void **link, const void *target)
{
    return add_link(LINK_WEAK, link, target);
}

EXPORT int GC_register_disappearing_link(void **link)
{
    return add_link(LINK_WEAK, link, link);
}

EXPORT int GC_register_long_link(void **link, const void *target)
{
    return add_link(LINK_LASTING, link, target);
}

EXPORT int GC_move_disappearing_link(void **from, void **to)
{
    return move_link(LINK_WEAK, from, to);
}

EXPORT int GC_move_long_link(void **from, void **to)
{
    return move_link(LINK_LASTING, from, to);
}

EXPORT int GC_unregister_disappearing_link(void **link)
{
    return library()->link(LINK_WEAK, link, NULL) > 0;
}

EXPORT int GC_unregister_long_link(void **link)
{
    return library()->link(LINK_LASTING, link, NULL) > 0;
}

/* Under the allocation lock. One that leaves the list is collected. */
static struct toggle {
    GC_word hidden; /* a link */
    void *strong;
    struct toggle *next;
} * toggles;

EXPORT int GC_toggleref_add(void *block, int is_strong)
{
    if (toggleref_func == NULL)
        return GC_SUCCESS;
    struct toggle *toggle = GC_malloc(sizeof *toggle);
    if (toggle == NULL)
        return GC_NO_MEMORY;
    *toggle = (struct toggle){.hidden = ~(GC_word)block, .strong = is_strong ? block : NULL};
    if (add_link(LINK_WEAK, (void **)&toggle->hidden, block) == GC_NO_MEMORY)
        return GC_NO_MEMORY;
    bool has_locked = library()->lock();
    toggle->next = toggles;
    toggles = toggle;
    if (has_locked)
        library()->unlock();
    return GC_SUCCESS;
}

void review_toggle_references(void)
{
    toggle_function *ask = toggleref_func;
    for (struct toggle **place = &toggles, *toggle; ask && (toggle = *place) != NULL;) {
        void *block = (void *)~toggle->hidden;
        enum toggle_status status = toggle->hidden != 0 ? ask(block) : TOGGLE_DROP;
        toggle->strong = status == TOGGLE_STRONG ? block : NULL;
        if (status == TOGGLE_DROP)
            *place = toggle->next;
        else
            place = &toggle->next;
    }
}
