/* A scanned block is zeroed to its usable size, not just the size asked for. So no stale word in it
 * keeps garbage, and cgc_realloc need not know what was asked for. */
#include "api/allocate.h"
#include "api/public/entry.h"
#include "collect/registry/layouts.h"
#include "os/wipe.h"

#include <string.h>

#define LARGEST_TYPE GIB

__thread bool may_finalize_for_room;

static void zero_from(void *block, size_t offset)
{
    memset((char *)block + offset, 0, usable_size(block) - offset);
}

static void *allocate_and_finalize(size_t size, uint8_t flags, const struct block_layout *layout,
                                   void *caller)
{
    struct block_request request = {size, .zeroed = !(flags & SLOT_POINTER_FREE)};
    may_finalize_for_room = true;
    void *block = allocate_as((struct allocation){request, flags, layout}, caller);
    may_finalize_for_room = false;
    if (block)
        finalization_offer();
    return block;
}

/* For any kind but uncollectable. A layout takes the place of the spare byte. */
static ALWAYS_INLINE void *allocate_quickly(struct allocation allocation, void *caller)
{
    size_t size = allocation.block.size;
    if (allocation.layout)
        size = min_size(size, LARGEST_SLOT) + sizeof(void *) - 1;
    void *address = small_try_allocate(size, allocation.block.zeroed);
    if (unlikely(address == NULL))
        return call_and_wipe(allocate_and_finalize, allocation.block.size, allocation.flags,
                             allocation.layout, caller);
    if (allocation.flags || allocation.layout) {
        struct block block = registry_block((uintptr_t)address);
        if (allocation.layout)
            *block_layout_field(block) = allocation.layout;
        /* A collection must see the layout first. No other thread knows the block yet. */
        hold_in_register(address);
        *block.state = SLOT_LIVE | allocation.flags | (allocation.layout ? SLOT_TYPED : 0);
    }
    return address;
}

static struct allocation zeroed(size_t size)
{
    return (struct allocation){.block = {.size = size, .zeroed = true}};
}

EXPORT void *cgc_malloc(size_t size)
{
    return allocate_quickly(zeroed(size), CALLER());
}

EXPORT void *cgc_malloc_pointer_free(size_t size)
{
    return allocate_quickly((struct allocation){.block.size = size, .flags = SLOT_POINTER_FREE},
                            CALLER());
}

EXPORT void *cgc_malloc_uncollectable(size_t size)
{
    return call_and_wipe(allocate_and_finalize, size, SLOT_KEPT, NULL, CALLER());
}

static bool is_valid_layout(size_t size, const size_t *offsets, size_t count)
{
    bool valid = size > 0 && size <= LARGEST_TYPE && size % sizeof(void *) == 0 &&
                 (offsets != NULL || count == 0);
    for (size_t i = 0; valid && i < count; i++)
        valid = offsets[i] < size && offsets[i] % sizeof(void *) == 0;
    return valid;
}

EXPORT const struct cgc_layout *cgc_layout_of(size_t size, const size_t *offsets, size_t count)
{
    if (!is_valid_layout(size, offsets, count))
        return fail_with(EINVAL);
    enter_registry();
    const struct block_layout *layout = layouts_intern(size / sizeof(void *), offsets, count);
    leave_registry(layout ? 0 : ENOMEM);
    return (const struct cgc_layout *)layout;
}

EXPORT void *cgc_malloc_typed(const struct cgc_layout *layout, size_t count)
{
    struct allocation allocation = {.block.zeroed = true, .layout = (const void *)layout};
    if (layout == NULL)
        return fail_with(EINVAL);
    if (__builtin_mul_overflow(allocation.layout->words * sizeof(void *), count,
                               &allocation.block.size))
        return fail_with(ENOMEM);
    return allocate_quickly(allocation, CALLER());
}

EXPORT void *cgc_realloc(void *block, size_t size)
{
    if (block == NULL)
        return allocate_quickly(zeroed(size), CALLER());
    if (size == 0) {
        deallocate(block, CALLER());
        return NULL;
    }
    size_t old_size = usable_size(block);
    may_finalize_for_room = true;
    block = reallocate(block, size, CALLER());
    may_finalize_for_room = false;
    if (block && !(*registry_block((uintptr_t)block).state & SLOT_POINTER_FREE))
        zero_from(block, old_size ? min_size(old_size, size) : size); /* 0 after misuse */
    return block;
}

EXPORT void cgc_free(void *block)
{
    deallocate(block, CALLER());
}

EXPORT void *cgc_base(const void *address)
{
    struct block block;
    return registry_find_block(address, &block) ? (void *)block.start : NULL;
}

EXPORT size_t cgc_size(const void *address)
{
    return usable_size(cgc_base(address));
}
