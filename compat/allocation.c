#include "compat/boehm.h"
#include "heap/small.h"

#include <errno.h>
#include <string.h>

enum { LARGEST_FINE_SLOT = 256 };

typedef void *oom_function(size_t size);

static void *return_null(size_t size)
{
    (void)size;
    return NULL;
}

EXPORT oom_function *GC_oom_fn = return_null;

EXPORT void GC_set_oom_fn(oom_function *function)
{
    GC_oom_fn = function ? function : return_null;
}

EXPORT oom_function *GC_get_oom_fn(void)
{
    return GC_oom_fn;
}

/* Interior pointers always count, since other code may share the heap. But a program that does
 * without them needs no spare byte, which would double the size of a pair. */
EXPORTED_SETTING(int, all_interior_pointers, 1)

static ALWAYS_INLINE size_t request_for(size_t size)
{
    return size - (size - 1 < LARGEST_SLOT && !GC_all_interior_pointers);
}

size_t padded_request(size_t size)
{
    return request_for(size);
}

static COLD void *ask_program(size_t size)
{
    static char format[] = "GC Warning: out of memory for a block of %lu bytes\n";
    warn(format, size);
    return GC_oom_fn(size);
}

void *out_of_memory(size_t request)
{
    return ask_program(request + (request < LARGEST_SLOT && !GC_all_interior_pointers));
}

/* The library's fast path, for the sizes that have a class for each granule. A second indirect jump
 * would cost as much again. NULL sends the caller to the library. */
static ALWAYS_INLINE struct bin *bin_at_hand(size_t request)
{
    const struct private_calls *calls = attached_calls;
    if (unlikely(calls == NULL || request >= LARGEST_FINE_SLOT))
        return NULL;
    char *place = (char *)__builtin_thread_pointer() + calls->thread_heap_offset;
    struct thread_heap *heap = *(struct thread_heap **)place;
    struct bin *bin = &heap->bins[request / GRANULE];
    if (unlikely(request >= heap->fast_limit || --heap->calls_before_look < 0 || bin_is_empty(bin)))
        return NULL;
    return bin;
}

static NOINLINE void *allocate_in_library(size_t request, size_t flags)
{
    return library()->allocate(request, flags, NULL);
}

EXPORT void *GC_malloc(size_t size)
{
    size_t request = request_for(size);
    struct bin *bin = bin_at_hand(request);
    if (unlikely(bin == NULL))
        return allocate_in_library(request, 0);
    char *block = bin_pop(bin);
    clear_head(block, request);
    for (size_t at = CLEARED_HEAD; at <= request; at += GRANULE) {
        memset(block + at, 0, GRANULE);
        hold_in_register(block); /* or the loop becomes a call */
    }
    return block;
}

EXPORT void *GC_malloc_atomic(size_t size)
{
    size_t request = request_for(size);
    struct bin *bin = bin_at_hand(request);
    if (unlikely(bin == NULL))
        return allocate_in_library(request, SLOT_POINTER_FREE);
    uint8_t *state = bin->top->state;
    void *block = bin_pop(bin);
    *state = SLOT_LIVE | SLOT_POINTER_FREE;
    return block;
}

EXPORT void *GC_malloc_uncollectable(size_t size)
{
    return library()->allocate(request_for(size), SLOT_KEPT, NULL);
}

EXPORT void *GC_malloc_atomic_uncollectable(size_t size)
{
    return library()->allocate(request_for(size), SLOT_KEPT | SLOT_POINTER_FREE, NULL);
}

EXPORT void *GC_malloc_many(size_t size)
{
    void *list = NULL;
    library()->allocate_list(request_for(size), 0, NULL, &list);
    return list;
}

EXPORT void *GC_memalign(size_t alignment, size_t size)
{
    if (alignment <= GRANULE)
        return GC_malloc(size);
    return is_power_of_two(alignment) ? library()->allocate_aligned(size, alignment) : NULL;
}

EXPORT int GC_posix_memalign(void **result, size_t alignment, size_t size)
{
    if (alignment < sizeof(void *) || !is_power_of_two(alignment))
        return EINVAL;
    void *block = GC_memalign(alignment, size);
    if (block)
        *result = block;
    return block ? 0 : ENOMEM;
}

EXPORT void GC_free(void *block)
{
    if (unlikely(counts_frees))
        GC_incr_bytes_freed(GC_size(block));
    cgc_free(block);
}

EXPORT void *GC_realloc(void *block, size_t size)
{
    if (block == NULL)
        return GC_malloc(size);
    if (size == 0) {
        GC_free(block);
        return NULL;
    }
    void *resized = library()->resize(block, size, GC_all_interior_pointers);
    if (resized == NULL && (resized = ask_program(size)) != NULL) {
        memcpy(resized, block, min_size(size, GC_size(block)));
        cgc_free(block);
    }
    return resized;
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

/* The promise to keep a pointer near the start is not needed. */
SAME_AS(GC_malloc, GC_malloc_ignore_off_page);
SAME_AS(GC_malloc, GC_malloc_stubborn);
SAME_AS(GC_malloc_atomic, GC_malloc_atomic_ignore_off_page);

SAME_AS(GC_malloc, GC_debug_malloc);
SAME_AS(GC_malloc, GC_debug_malloc_ignore_off_page);
SAME_AS(GC_malloc, GC_debug_malloc_replacement);
SAME_AS(GC_malloc, GC_debug_malloc_stubborn);
SAME_AS(GC_malloc_atomic, GC_debug_malloc_atomic);
SAME_AS(GC_malloc_atomic, GC_debug_malloc_atomic_ignore_off_page);
SAME_AS(GC_malloc_uncollectable, GC_debug_malloc_uncollectable);
SAME_AS(GC_malloc_atomic_uncollectable, GC_debug_malloc_atomic_uncollectable);
SAME_AS(GC_realloc, GC_debug_realloc);
SAME_AS(GC_realloc, GC_debug_realloc_replacement);
SAME_AS(GC_free, GC_debug_free);
SAME_AS(GC_strdup, GC_debug_strdup);
SAME_AS(GC_strndup, GC_debug_strndup);

EXPORT void *GC_base(void *address)
{
    return cgc_base(address);
}

EXPORT size_t GC_size(const void *block)
{
    struct private_block found;
    return library()->describe(block, &found) ? found.size : 0;
}

EXPORT int GC_is_heap_ptr(const void *address)
{
    return (uintptr_t)address - library()->heap.start < *library()->mapped_bytes;
}

EXPORT size_t GC_get_size_map_at(int size)
{
    enum { LARGEST_MAPPED = 2048 };
    void *sample = size >= 0 && size <= LARGEST_MAPPED ? GC_malloc_atomic(size) : NULL;
    size_t granted = sample ? GC_size(sample) : SIZE_MAX;
    cgc_free(sample);
    return granted;
}
