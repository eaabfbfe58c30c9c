#include "compat/boehm.h"

#include <pthread.h>
#include <stdio.h>

static _Atomic int disabled;

/* cgc needs no start, and tunes itself. */
EXPORT void GC_init(void)
{
}

EXPORT void GC_enable_incremental(void) ALIAS_OF(GC_init);

EXPORT int GC_is_init_called(void)
{
    return 1;
}

EXPORT int GC_expand_hp(size_t size)
{
    (void)size;
    return 1;
}

EXPORT void GC_set_free_space_divisor(GC_word divisor)
{
    (void)divisor;
}

/* Interior pointers always count: other code in the process may share the heap. */
EXPORT void GC_set_all_interior_pointers(int wanted)
{
    (void)wanted;
}

EXPORT void GC_register_displacement(size_t offset)
{
    (void)offset;
}

EXPORT void GC_set_max_heap_size(GC_word size)
{
    char option[32];
    snprintf(option, sizeof option, "max_heap=%lu", size);
    cgc_set_options(option);
}

EXPORT void GC_gcollect(void)
{
    cgc_collect();
}

EXPORT void GC_disable(void)
{
    disabled++;
    cgc_disable();
}

EXPORT void GC_enable(void)
{
    cgc_enable();
    disabled--;
}

EXPORT int GC_is_disabled(void)
{
    return disabled > 0;
}

/* Programs use it to reveal a hidden pointer with no collection in between. */
EXPORT void *GC_call_with_alloc_lock(void *(*function)(void *context), void *context)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    cgc_disable();
    void *result = function(context);
    cgc_enable();
    pthread_mutex_unlock(&lock);
    return result;
}

/* These calls have no way to fail, and the warning is all that can be done. */
static void change_roots(int (*change)(const void *, size_t), const char *start, const char *end)
{
    if (change(start, (size_t)(end - start)) != 0)
        perror("GC Warning: a range of roots was ignored");
}

EXPORT void GC_add_roots(void *start, void *end)
{
    change_roots(cgc_add_roots, start, end);
}

EXPORT void GC_remove_roots(void *start, void *end)
{
    change_roots(cgc_reset_roots, start, end);
}

EXPORT void GC_exclude_static_roots(void *start, void *end)
{
    change_roots(cgc_exclude_roots, start, end);
}

EXPORT GC_word GC_get_gc_no(void)
{
    return current_stats().collections;
}

EXPORT size_t GC_get_heap_size(void)
{
    return current_stats().heap_bytes;
}

EXPORT size_t GC_get_free_bytes(void)
{
    struct cgc_stats now = current_stats();
    return now.heap_bytes - min_size(now.heap_bytes, now.used_bytes);
}
