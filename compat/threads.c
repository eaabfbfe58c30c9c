/* With GC_THREADS, gc.h sends these calls to the collector. cgc finds every thread by itself. */
#include "compat/boehm.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>

struct GC_stack_base {
    void *mem_base;
};

EXPORT char *GC_stackbottom;

EXPORT int GC_pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                             void *(*body)(void *), void *argument)
{
    return pthread_create(thread, attributes, body, argument);
}

EXPORT int GC_pthread_join(pthread_t thread, void **result)
{
    return pthread_join(thread, result);
}

EXPORT int GC_pthread_detach(pthread_t thread)
{
    return pthread_detach(thread);
}

EXPORT int GC_pthread_cancel(pthread_t thread)
{
    return pthread_cancel(thread);
}

EXPORT void GC_pthread_exit(void *result)
{
    pthread_exit(result);
}

EXPORT int GC_pthread_sigmask(int how, const sigset_t *set, sigset_t *old_set)
{
    return pthread_sigmask(how, set, old_set);
}

EXPORT void *GC_dlopen(const char *path, int flags)
{
    return dlopen(path, flags);
}

EXPORT int GC_get_stack_base(struct GC_stack_base *base)
{
    pthread_attr_t attributes;
    size_t size;
    if (pthread_getattr_np(pthread_self(), &attributes) != 0)
        return GC_UNIMPLEMENTED;
    pthread_attr_getstack(&attributes, &base->mem_base, &size);
    pthread_attr_destroy(&attributes);
    base->mem_base = (char *)base->mem_base + size;
    return GC_SUCCESS;
}

/* Only the program reads it: every stack is scanned wherever it lies. */
static __thread struct GC_stack_base own_base;

EXPORT void *GC_get_my_stackbottom(struct GC_stack_base *base)
{
    if (own_base.mem_base == NULL)
        GC_get_stack_base(&own_base);
    *base = own_base;
    return &own_base;
}

EXPORT void GC_set_stackbottom(void *thread, const struct GC_stack_base *base)
{
    *(thread ? (struct GC_stack_base *)thread : &own_base) = *base;
}

EXPORT void *GC_call_with_stack_base(void *(*function)(struct GC_stack_base *base, void *context),
                                     void *context)
{
    struct GC_stack_base base = {&base};
    return function(&base, context);
}

EXPORT void *GC_do_blocking(void *(*function)(void *context), void *context)
{
    return function(context);
}

SAME_AS(GC_do_blocking, GC_call_with_gc_active);

/* A stopped thread waits on a futex, so the one signal is all there is. */
EXPORT int GC_get_suspend_signal(void)
{
    return library()->stop_signal;
}

SAME_AS(GC_get_suspend_signal, GC_get_thr_restart_signal);
