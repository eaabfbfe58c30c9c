#include "api/allocate.h"
#include "api/misuse.h"
#include "api/public/entry.h"
#include "api/release.h"
#include "collect/count/counts.h"
#include "collect/count/waiting.h"
#include "heap/sweep.h"
#include "os/wipe.h"

static ALWAYS_INLINE void *give_count(void *address, const uint8_t *state,
                                      struct side_tables tables)
{
    count_begin(tables, state, 1);
    hold_in_register(address);
    return address;
}

static void *allocate_counted_slowly(size_t size, const struct block_layout *layout, void *caller)
{
    process_start();
    if (size > LARGEST_COUNTED || (!counting.is_in_use && !side_words_start()))
        return fail_with(ENOMEM);
    if (!counting.is_in_use)
        waiting_start();
    release_waiting_if_due(caller);
    void *address = allocate_and_finalize(size, 0, layout, caller);
    size_t ended = 0;
    if (address == NULL && release_waiting(&ended, caller) == SKIP_NONE && ended > 0)
        address = allocate_and_finalize(size, 0, layout, caller);
    return address ? give_count(address, registry_block((uintptr_t)address).state, side_tables)
                   : NULL;
}

/* NULL sends the caller to its slow path. */
static ALWAYS_INLINE void *allocate_counted_at_hand(const struct cgc_layout *layout, size_t size)
{
    /* Acquire: pairs with the store in waiting_start, which follows side_words_start. */
    if (unlikely(!atomic_load_explicit(&counting.is_in_use, memory_order_acquire)))
        return NULL;
    struct side_tables tables =
        side_tables; /* now, or the loads would wait for the slot's stores */
    struct allocation allocation = {.block = {.size = size, .zeroed = true},
                                    .layout =
                                        layout_with_traits((const void *)layout, TRAIT_COUNTED)};
    uint8_t *state;
    void *address = allocate_kind_at_hand(allocation, &state);
    return likely(address != NULL) ? give_count(address, state, tables) : NULL;
}

static NOINLINE void *allocate_counted(const struct cgc_layout *layout, size_t count, void *caller)
{
    struct allocation allocation;
    if (!describe_array(layout, count, TRAIT_COUNTED, &allocation))
        return NULL;
    size_t size = allocation.block.size;
    void *address = allocate_counted_at_hand(layout, size);
    return likely(address != NULL)
               ? address
               : call_and_wipe(allocate_counted_slowly, size, allocation.layout, caller);
}

/* With a branch for each of the commonest slots, finding the bin does not wait for the layout. */
EXPORT void *cgc_malloc_counted(const struct cgc_layout *layout, size_t count)
{
    size_t words = likely(count == 1 && layout) ? ((const struct block_layout *)layout)->words : 0;
    void *address = NULL;
    if (words / 2 == 1)
        address = allocate_counted_at_hand(layout, 3 * sizeof(void *));
    else if (words / 2 == 2)
        address = allocate_counted_at_hand(layout, 5 * sizeof(void *));
    else if (words / 2 == 3)
        address = allocate_counted_at_hand(layout, 7 * sizeof(void *));
    return likely(address != NULL) ? address : allocate_counted(layout, count, CALLER());
}

static COLD void refuse(const void *address, const char *call, bool releases, void *caller)
{
    struct block block;
    bool exists = block_find((uintptr_t)address, &block) && block_is_live(block) &&
                  !(*block.state & SLOT_QUARANTINED);
    bool starts_here = exists && block.start == (uintptr_t)address;
    if (exists && sweep_stop_if_condemned(block.span, block.state))
        misuse_blow_fuse(address, call);
    else if (starts_here && !(block_traits(block) & TRAIT_COUNTED))
        misuse_reject(address, call, "this block is not a counted one", caller);
    else if (releases)
        misuse_report(address, call, caller);
    else
        misuse_reject(address, call, "no counted block starts here, or it has been freed", caller);
}

EXPORT void *cgc_retain(void *address)
{
    struct block block;
    if (address &&
        unlikely(!counted_find((uintptr_t)address, &block) || !count_raise(block, COUNT_GONE)))
        refuse(address, "cgc_retain", false, CALLER());
    hold_in_register(address);
    return address;
}

EXPORT void cgc_release(void *address)
{
    struct block block;
    if (address == NULL)
        return;
    enum release_outcome outcome = RELEASE_IS_EXCESS;
    /* Relaxed: the program switches only while no other thread releases. */
    bool is_deferred = atomic_load_explicit(&counting.is_deferred, memory_order_relaxed);
    if (likely(counted_find((uintptr_t)address, &block)))
        outcome = is_deferred ? count_lower(block, LIST_ALWAYS) : count_lower(block, END_AT_ZERO);
    hold_in_register(address);
    if (outcome == RELEASE_ENDS)
        release_end((uintptr_t)address, CALLER());
    else if (outcome == RELEASE_WAITS)
        release_waiting_if_due(CALLER());
    else if (unlikely(outcome == RELEASE_IS_EXCESS))
        refuse(address, "cgc_release", true, CALLER());
}

/* Under the lock, a block whose link is not yet cleared has not been freed. */
EXPORT void *cgc_weak_retain(const struct cgc_weak *weak)
{
    struct block block;
    enter_registry();
    void *target = cgc_weak_get(weak);
    int error = target && !counted_find((uintptr_t)target, &block) ? EINVAL : 0;
    if (error || (target && !count_raise(block, COUNT_ENDING | COUNT_GONE)))
        target = NULL;
    leave_registry(error);
    return target;
}

EXPORT void cgc_defer_releases(bool deferred)
{
    counting.is_deferred = deferred;
}

EXPORT ssize_t cgc_run_releases(void)
{
    size_t count = 0;
    return release_waiting(&count, CALLER()) == SKIP_NONE ? (ssize_t)count : status_of(EAGAIN);
}
