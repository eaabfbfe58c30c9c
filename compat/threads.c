/* With GC_THREADS, gc.h sends these calls to the collector. cgc finds every thread by itself. */
#include "compat/boehm.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>

struct GC_stack_base {
    void *mem_base;
};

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

EXPORT void GC_allow_register_threads(void)
{
}

EXPORT void GC_start_mark_threads(void) ALIAS_OF(GC_allow_register_threads);

EXPORT void GC_set_handle_fork(int wanted)
{
    (void)wanted;
}

EXPORT int GC_get_stack_base(struct GC_stack_base *base)
{
    pthread_attr_t attributes;
    size_t size;
    if (pthread_getattr_np(pthread_self(), &attributes) != 0)
        return GC_NO_MEMORY;
    pthread_attr_getstack(&attributes, &base->mem_base, &size);
    pthread_attr_destroy(&attributes);
    base->mem_base = (char *)base->mem_base + size;
    return GC_SUCCESS;
}

EXPORT int GC_register_my_thread(const struct GC_stack_base *base)
{
    (void)base;
    return GC_SUCCESS;
}

EXPORT int GC_unregister_my_thread(void)
{
    return GC_SUCCESS;
}

EXPORT int GC_thread_is_registered(void)
{
    return 1;
}
