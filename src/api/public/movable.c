#include "api/allocate.h"
#include "api/public/entry.h"
#include "collect/move/move.h"
#include "heap/side_words.h"
#include "os/wipe.h"

static void *allocate_movable_slowly(size_t size, const struct block_layout *layout, void *caller)
{
    if (!move_is_in_use) {
        process_start();
        if (!side_words_start())
            return fail_with(ENOMEM);
        collector_lock(); /* or a cycle that has chosen not to stop the world might see it */
        move_is_in_use = true;
        collector_unlock();
    }
    return allocate_and_finalize(size, 0, layout, caller);
}

EXPORT void *cgc_malloc_movable(const struct cgc_layout *layout, size_t count)
{
    struct allocation allocation;
    if (!describe_array(layout, count, TRAIT_MOVABLE, &allocation))
        return NULL;
    /* Acquire: pairs with the store above, so that the side words are seen too. */
    bool is_started = atomic_load_explicit(&move_is_in_use, memory_order_acquire);
    void *address = likely(is_started) ? allocate_at_hand(allocation) : NULL;
    if (likely(address != NULL))
        return address;
    return call_and_wipe(allocate_movable_slowly, allocation.block.size, allocation.layout,
                         CALLER());
}

/* Each step can be undone, so no two numbers give one hash. */
static uint32_t scramble(uint32_t number)
{
    number = (number ^ number >> 16) * 0x9e3779b1U;
    number = (number ^ number >> 15) * 0x85ebca77U;
    return number ^ number >> 16;
}

/* Acquire: pairs with the release in give_hash. */
static bool has_hash(struct block block)
{
    return (uintptr_t)__atomic_load_n(block_layout_field(block), __ATOMIC_ACQUIRE) & TRAIT_HASHED;
}

/* By a serial number, since the same few addresses may serve for all new blocks. */
static NOINLINE void give_hash(struct block block)
{
    static uint32_t serial;
    collector_lock();
    if (!has_hash(block)) {
        const struct block_layout **field = block_layout_field(block);
        atomic_store_explicit(side_word(block.state), scramble(++serial), memory_order_relaxed);
        __atomic_store_n(field, layout_with_traits(*field, TRAIT_HASHED), __ATOMIC_RELEASE);
    }
    collector_unlock();
}

EXPORT uint32_t cgc_identity_hash(const void *address)
{
    struct block block;
    bool is_block = block_find((uintptr_t)address, &block) && block_is_live(block);
    if (!is_block || !(block_traits(block) & TRAIT_MOVABLE)) {
        uintptr_t place = is_block ? block.start : (uintptr_t)address;
        return scramble((uint32_t)place ^ scramble((uint32_t)(place >> 32)));
    }
    if (unlikely(!has_hash(block)))
        give_hash(block);
    uint32_t hash = atomic_load_explicit(side_word(block.state), memory_order_relaxed);
    hold_in_register(address);
    return hash;
}
