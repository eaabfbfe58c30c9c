/* glibc's allocation functions, with its behaviour for zero sizes, overflow, alignment and errno.
 */
#include "api/allocate.h"
#include "base/bitmap.h"
#include "inspect/inspect.h"
#include "os/syscall.h"
#include "preload/peers.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>

static void *fail(int error)
{
    errno = error;
    return NULL;
}

/* As `allocate`, but the return address is read only on the slow path. */
EXPORT void *malloc(size_t size)
{
    void *block = small_try_allocate(size, false);
    return likely(block != NULL) ? block : allocate_slowly(size, CALLER());
}

EXPORT void free(void *block)
{
    if (unlikely(!small_try_free(block)))
        deallocate_slowly(block, CALLER());
}

EXPORT void *calloc(size_t count, size_t size)
{
    if (unlikely(__builtin_mul_overflow(count, size, &size)))
        return fail(ENOMEM);
    if (unlikely(range_contains(inspection.loader, (uintptr_t)CALLER())))
        return allocate_for_loader(size, CALLER());
    void *block = small_try_allocate(size, true);
    return likely(block != NULL) ? block : allocate_zeroed_slowly(size, CALLER());
}

static void *resize_slowly(void *block, size_t size, void *caller)
{
    block = without_ignored_tag(block);
    __typeof__(&realloc) peers = unlikely(peer_may_own(block)) ? PEER(realloc) : NULL;
    return peers ? peers(block, size) : reallocate(block, size, caller);
}

static NOINLINE void *resize_block(void *block, size_t size, void *caller)
{
    if (unlikely(size == 0)) {
        deallocate(block, caller);
        return NULL;
    }
    bool is_fast = size < this_thread_heap->fast_limit;
    void *resized =
        likely(is_fast) || inspect_would_pass(size) ? small_try_resize(block, size) : NULL;
    if (unlikely(resized == NULL))
        return resize_slowly(block, size, caller);
    if (unlikely(!is_fast))
        inspect_passes(size);
    return resized;
}

/* Some interpreters allocate only through realloc, so that case saves no registers. */
static ALWAYS_INLINE void *resize(void *block, size_t size, void *caller)
{
    return block == NULL ? allocate(size, caller) : resize_block(block, size, caller);
}

EXPORT void *realloc(void *block, size_t size)
{
    return resize(block, size, CALLER());
}

EXPORT void *reallocarray(void *block, size_t count, size_t size)
{
    return __builtin_mul_overflow(count, size, &size) ? fail(ENOMEM)
                                                      : resize(block, size, CALLER());
}

EXPORT int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (!is_power_of_two(alignment) || alignment < sizeof(void *))
        return EINVAL;
    void *block = allocate_aligned(size, alignment, CALLER());
    if (block == NULL)
        return ENOMEM;
    *result = block;
    return 0;
}

/* glibc rounds an odd alignment up. */
EXPORT void *memalign(size_t alignment, size_t size)
{
    if (alignment > SIZE_MAX / 2 + 1)
        return fail(EINVAL);
    if (unlikely(!is_power_of_two(alignment)))
        alignment = alignment == 0 ? 1 : (size_t)2 << highest_bit(alignment);
    return allocate_aligned(size, alignment, CALLER());
}

EXPORT void *valloc(size_t size)
{
    return allocate_aligned(size, os_page_size(), CALLER());
}

EXPORT void *pvalloc(size_t size)
{
    size_t page_size = os_page_size(), rounded = align_up(size, page_size);
    return rounded < size ? fail(ENOMEM) : allocate_aligned(rounded, page_size, CALLER());
}

static NOINLINE size_t measure_slowly(void *block)
{
    block = without_ignored_tag(block);
    __typeof__(&malloc_usable_size) peers =
        block && unlikely(peer_may_own(block)) ? PEER(malloc_usable_size) : NULL;
    return peers ? peers(block) : usable_size(block);
}

/* Some programs ask for every block, to count their memory. */
EXPORT size_t malloc_usable_size(void *block)
{
    struct span *span = span_at((uintptr_t)block);
    uint8_t *state;
    if (likely(span && span->kind == SPAN_SMALL && small_find_plain(span, block, &state)))
        return span->slot_size - 1;
    return measure_slowly(block);
}

/* The size adds nothing: the block's span must be read anyway, to check the pointer. */
EXPORT void free_sized(void *block, size_t size)
{
    (void)size;
    deallocate(block, CALLER());
}

EXPORT void free_aligned_sized(void *block, size_t alignment, size_t size)
{
    (void)alignment;
    (void)size;
    deallocate(block, CALLER());
}

/* glibc 2.38 began to refuse an odd alignment here. Accepting one breaks no program. */
EXPORT void *aligned_alloc(size_t alignment, size_t size) ALIAS_OF(memalign);
EXPORT void cfree(void *block) ALIAS_OF(free);
EXPORT void *__libc_malloc(size_t size) ALIAS_OF(malloc);
EXPORT void __libc_free(void *block) ALIAS_OF(free);
EXPORT void *__libc_calloc(size_t count, size_t size) ALIAS_OF(calloc);
EXPORT void *__libc_realloc(void *block, size_t size) ALIAS_OF(realloc);
EXPORT void *__libc_reallocarray(void *block, size_t count, size_t size) ALIAS_OF(reallocarray);
EXPORT void *__libc_memalign(size_t alignment, size_t size) ALIAS_OF(memalign);
EXPORT void *__libc_valloc(size_t size) ALIAS_OF(valloc);
EXPORT void *__libc_pvalloc(size_t size) ALIAS_OF(pvalloc);
