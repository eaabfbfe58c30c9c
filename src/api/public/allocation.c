/* A scanned block is zeroed to its usable size, not just the size asked for. So no stale word in it
 * keeps garbage, and cgc_realloc need not know what was asked for. */
#include "api/allocate.h"
#include "api/public/entry.h"
#include "collect/registry/layouts.h"
#include "collect/registry/tracers.h"
#include "os/wipe.h"

#include <string.h>

#define LARGEST_TYPE GIB

__thread bool may_finalize_for_room;

static void zero_from(void *block, size_t offset)
{
    memset((char *)block + offset, 0, usable_size(block) - offset);
}

void *allocate_and_finalize(size_t size, uint8_t flags, const struct block_layout *layout,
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

static ALWAYS_INLINE void *allocate_quickly(struct allocation allocation, void *caller)
{
    void *address = allocate_at_hand(allocation);
    if (likely(address != NULL))
        return address;
    return call_and_wipe(allocate_and_finalize, allocation.block.size, allocation.flags,
                         allocation.layout, caller);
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

EXPORT const struct cgc_layout *cgc_layout_traced(size_t size, cgc_trace_function *trace,
                                                  void *context, enum cgc_trace_time when)
{
    if (size == 0 || size > LARGEST_TYPE || trace == NULL ||
        (when != CGC_TRACE_IN_PAUSE && when != CGC_TRACE_ANY_TIME))
        return fail_with(EINVAL);
    enter_registry();
    const struct block_layout *layout = tracers_intern((struct traced_layout){
        .element_size = size,
        .trace = callback_to(trace, context),
        .needs_pause = when == CGC_TRACE_IN_PAUSE,
    });
    leave_registry(layout ? 0 : ENOMEM);
    return (const struct cgc_layout *)layout;
}

EXPORT void *cgc_malloc_typed(const struct cgc_layout *layout, size_t count)
{
    struct allocation allocation;
    return describe_array(layout, count, 0, &allocation) ? allocate_quickly(allocation, CALLER())
                                                         : NULL;
}

EXPORT size_t cgc_malloc_many(size_t size, void **blocks, size_t count)
{
    size_t done = 0;
    while (done < count && (blocks[done] = allocate_quickly(zeroed(size), CALLER())) != NULL) {
        struct bin *bin = allocate_bin_for(size);
        for (done++; bin && done < count && !bin_is_empty(bin); done++)
            blocks[done] = bin_take(this_thread_heap, bin, size, true);
    }
    return done;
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
    void *start = registry_find_block(address, &block) ? (void *)block.start : NULL;
    hold_in_register(address); /* or a movable block could leave its slot meanwhile */
    return start;
}

EXPORT size_t cgc_size(const void *address)
{
    return usable_size(cgc_base(address));
}
