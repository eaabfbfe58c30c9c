#include "compat/boehm.h"

#include <stdio.h>
#include <string.h>

typedef void *oom_function(size_t size);
typedef void warn_function(char *format, GC_word argument);

static void *give_up(size_t size)
{
    (void)size;
    return NULL;
}

static void print_warning(char *format, GC_word argument)
{
    fprintf(stderr, format, argument);
}

static oom_function *_Atomic on_out_of_memory = give_up;
static warn_function *_Atomic on_warning = print_warning;

EXPORT void GC_set_oom_fn(oom_function *function)
{
    on_out_of_memory = function ? function : give_up;
}

EXPORT oom_function *GC_get_oom_fn(void)
{
    return on_out_of_memory;
}

EXPORT void GC_set_warn_proc(warn_function *function)
{
    on_warning = function ? function : print_warning;
}

EXPORT warn_function *GC_get_warn_proc(void)
{
    return on_warning;
}

EXPORT void GC_ignore_warn_proc(const char *format, GC_word argument)
{
    (void)format;
    (void)argument;
}

static COLD void *out_of_memory(size_t size)
{
    static char format[] = "GC Warning: out of memory for a block of %lu bytes\n";
    on_warning(format, size);
    return on_out_of_memory(size);
}

static void *checked(void *block, size_t size)
{
    return likely(block != NULL) ? block : out_of_memory(size);
}

EXPORT void *GC_malloc(size_t size)
{
    return checked(cgc_malloc(size), size);
}

EXPORT void *GC_malloc_atomic(size_t size)
{
    return checked(cgc_malloc_pointer_free(size), size);
}

EXPORT void *GC_malloc_uncollectable(size_t size)
{
    return checked(cgc_malloc_uncollectable(size), size);
}

EXPORT void *GC_malloc_atomic_uncollectable(size_t size)
{
    void *block = cgc_malloc_pointer_free(size);
    return checked(block && cgc_pin(block) == 0 ? block : NULL, size);
}

/* The promise to keep a pointer near the start is not needed. */
EXPORT void *GC_malloc_ignore_off_page(size_t size) ALIAS_OF(GC_malloc);
EXPORT void *GC_malloc_atomic_ignore_off_page(size_t size) ALIAS_OF(GC_malloc_atomic);

EXPORT void *GC_realloc(void *block, size_t size)
{
    void *resized = cgc_realloc(block, size);
    if (resized || (block && size == 0))
        return resized;
    void *spare = out_of_memory(size);
    if (spare && block) {
        memcpy(spare, block, min_size(size, cgc_size(block)));
        cgc_free(block);
    }
    return spare;
}

EXPORT void GC_free(void *block)
{
    cgc_free(block);
}

EXPORT char *GC_strndup(const char *text, size_t most)
{
    size_t length = strnlen(text, most);
    char *copy = GC_malloc_atomic(length + 1);
    if (copy)
        *(char *)mempcpy(copy, text, length) = '\0';
    return copy;
}

EXPORT char *GC_strdup(const char *text)
{
    return text ? GC_strndup(text, strlen(text)) : NULL;
}

EXPORT void *GC_base(void *address)
{
    return cgc_base(address);
}

EXPORT size_t GC_size(const void *block)
{
    return cgc_size(block);
}

EXPORT int GC_is_heap_ptr(const void *address)
{
    return cgc_base(address) != NULL;
}
