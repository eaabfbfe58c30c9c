/* A program that is linked with jemalloc, mimalloc or tcmalloc may mix their own calls with malloc
 * and free, which are ours now. So a block goes back to the heap that it came from, whichever call
 * is given it.
 *
 * Their calls that only allocate are left alone. Arenas and heaps then work as they promise, and
 * folly and RocksDB, which look for mallocx and mallctl, find no jemalloc where there is none. */
#include "preload/peers.h"

#include "api/allocate.h"
#include "api/misuse.h"
#include "preload/wrap/next.h"
#include "preload/wrap/symbols.h"

#include <stdlib.h>
#include <string.h>

enum { JEMALLOC_LOG_ALIGNMENT = 0x3f, JEMALLOC_ZERO = 0x40 };

static bool is_ours(const void *block)
{
    return !peer_may_own(block);
}

/* The allocator whose malloc ours has displaced, or NULL. */
static const struct link_map *find_peer(void)
{
    const struct link_map *object = object_own();
    while (object && (object = object_defining(object->l_next, NULL, "free"))) {
        if (symbol_find(object, "mallocx") || symbol_find(object, "mi_malloc") ||
            symbol_find(object, "tc_malloc"))
            break;
    }
    return object;
}

void *peer_function(void *_Atomic *cache, const char *name)
{
    if (*cache == NULL)
        *cache = symbol_address(find_peer(), name);
    return *cache;
}

bool peer_free(void *address)
{
    void (*release)(void *block) = is_ours(address) ? NULL : PEER(free);
    if (release)
        release(address);
    return release != NULL;
}

/* For a block of ours. What lies past the old usable size is zeroed if `zeroes`. */
static void *resize(void *block, size_t size, size_t alignment, bool zeroes, void *caller)
{
    size_t old_size = usable_size(block);
    size = max_size(size, 1);
    char *resized;
    if (alignment <= _Alignof(max_align_t) || old_size == 0) {
        resized = reallocate(block, size, caller);
    } else if ((resized = allocate_aligned(size, alignment, caller))) {
        memcpy(resized, block, min_size(size, old_size));
        deallocate(block, caller);
    }
    if (resized && zeroes)
        memset(resized + old_size, 0, excess(usable_size(resized), old_size));
    return resized;
}

/* Too much for any allocator if it overflows. */
static size_t product(size_t count, size_t size)
{
    return __builtin_mul_overflow(count, size, &size) ? SIZE_MAX : size;
}

/* Defines a function that frees its first argument. */
// NOLINTBEGIN(bugprone-macro-parentheses): the lists bring their own
#define FREES(name, parameters, arguments)   \
    WRAPPER void name parameters             \
    {                                        \
        if (block == NULL || is_ours(block)) \
            deallocate(block, CALLER());     \
        else                                 \
            NEXT(name) arguments;            \
    }
// NOLINTEND(bugprone-macro-parentheses)

// clang-format off
FREES(dallocx, (void *block, int flags), (block, flags))
FREES(sdallocx, (void *block, size_t size, int flags), (block, size, flags))
FREES(mi_free, (void *block), (block))
FREES(mi_free_size, (void *block, size_t size), (block, size))
FREES(mi_free_aligned, (void *block, size_t alignment), (block, alignment))
FREES(mi_free_size_aligned, (void *block, size_t size, size_t alignment), (block, size, alignment))
FREES(tc_free, (void *block), (block))
FREES(tc_cfree, (void *block), (block))
FREES(tc_free_sized, (void *block, size_t size), (block, size))
FREES(tc_delete, (void *block), (block))
FREES(tc_deletearray, (void *block), (block))
FREES(tc_delete_sized, (void *block, size_t size), (block, size))
FREES(tc_deletearray_sized, (void *block, size_t size), (block, size))
// clang-format on

WRAPPER size_t sallocx(const void *block, int flags)
{
    return is_ours(block) ? usable_size(block) : NEXT(sallocx)(block, flags);
}

/* It may always decline to resize. */
WRAPPER size_t xallocx(void *block, size_t size, size_t extra, int flags)
{
    return is_ours(block) ? usable_size(block) : NEXT(xallocx)(block, size, extra, flags);
}

WRAPPER void *rallocx(void *block, size_t size, int flags)
{
    size_t alignment = (size_t)1 << (flags & JEMALLOC_LOG_ALIGNMENT);
    return is_ours(block) ? resize(block, size, alignment, flags & JEMALLOC_ZERO, CALLER())
                          : NEXT(rallocx)(block, size, flags);
}

WRAPPER size_t mi_usable_size(const void *block)
{
    return is_ours(block) ? usable_size(block) : NEXT(mi_usable_size)(block);
}

WRAPPER void *mi_expand(void *block, size_t size)
{
    if (!is_ours(block))
        return NEXT(mi_expand)(block, size);
    return size <= usable_size(block) ? block : NULL;
}

WRAPPER void *mi_realloc(void *block, size_t size)
{
    return is_ours(block) ? resize(block, size, 1, false, CALLER()) : NEXT(mi_realloc)(block, size);
}

WRAPPER void *mi_reallocn(void *block, size_t count, size_t size)
{
    return is_ours(block) ? resize(block, product(count, size), 1, false, CALLER())
                          : NEXT(mi_reallocn)(block, count, size);
}

WRAPPER void *mi_reallocf(void *block, size_t size)
{
    if (!is_ours(block))
        return NEXT(mi_reallocf)(block, size);
    void *resized = resize(block, size, 1, false, CALLER());
    if (resized == NULL)
        deallocate(block, CALLER());
    return resized;
}

WRAPPER void *mi_realloc_aligned(void *block, size_t size, size_t alignment)
{
    if (!is_ours(block))
        return NEXT(mi_realloc_aligned)(block, size, alignment);
    return is_power_of_two(alignment) ? resize(block, size, alignment, false, CALLER()) : NULL;
}

WRAPPER size_t tc_malloc_size(void *block)
{
    return is_ours(block) ? usable_size(block) : NEXT(tc_malloc_size)(block);
}

WRAPPER void *tc_realloc(void *block, size_t size)
{
    if (!is_ours(block))
        return NEXT(tc_realloc)(block, size);
    if (size != 0)
        return reallocate(block, size, CALLER());
    deallocate(block, CALLER());
    return NULL;
}
