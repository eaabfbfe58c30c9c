#include "api/release.h"

#include "api/allocate.h"
#include "api/misuse.h"
#include "collect/collector.h"
#include "collect/count/counts.h"
#include "collect/count/waiting.h"
#include "collect/registry/finalizers.h"
#include "collect/registry/registry.h"
#include "collect/registry/weak_links.h"
#include "heap/fields.h"

#include <errno.h>
#include <pthread.h>

/* A finalizer may release in turn, as a C++ destructor does. Past this depth, the block is set aside
 * for the release one level up. */
enum { DEEPEST_NESTING = 16, TAKEN_AT_ONCE = 8 };

enum { STACKED_BLOCKS = 32 };

static __thread struct {
    uint8_t depth : 7; /* of the finalizers that releases are running */
    bool has_set_aside : 1;
} nesting;

/* Returns whether the block is still to end. */
static NOINLINE bool finalize(uintptr_t start)
{
    struct block block = registry_block(start);
    collector_lock();
    struct callback callback = finalizers_get(block);
    finalizers_forget(block);
    weak_links_clear_those_to(block);
    collector_unlock();
    if (!callback_is_callable(callback))
        return true;
    int saved_errno = errno, cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    nesting.depth++;
    ((void (*)(void *, void *))callback.function)((void *)start, callback.context);
    nesting.depth--;
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved_errno;
    bool is_revived = count_unclaim(block, true);
    hold_in_register((void *)start);
    return !is_revived;
}

static ALWAYS_INLINE bool goes_on_to_end(struct block block)
{
    return likely(!(*block.state & SLOT_WATCHED)) || finalize(block.start);
}

/* A free slot still has its last block's traits. */
static COLD void check_dangling_field(uintptr_t address, void *caller)
{
    struct block block;
    if (block_find(address, &block) && block.start == address && !block_is_live(block) &&
        (count_load(block) & COUNT_GONE) &&
        ((uintptr_t)*block_layout_field(block) & TRAIT_BITS) == TRAIT_COUNTED)
        misuse_report((void *)address, "cgc_release", caller);
}

/* Returns whether the word was the last reference to a block, whose finalizer has now run. */
static ALWAYS_INLINE bool release_field(uintptr_t word, enum release_rule rule,
                                        struct block *target, void *caller)
{
    if (!block_find(word, target) || target->start != word)
        return false;
    if (unlikely(!block_is_live(*target)))
        check_dangling_field(word, caller);
    if (!(block_traits(*target) & TRAIT_COUNTED) || unlikely(*target->state & SLOT_QUARANTINED))
        return false;
    enum release_outcome outcome = count_lower(*target, rule);
    if (unlikely(outcome == RELEASE_IS_EXCESS))
        misuse_report((void *)word, "cgc_release", caller);
    bool ends = outcome == RELEASE_ENDS && goes_on_to_end(*target);
    hold_in_register((void *)word);
    return ends;
}

/* As a plain block, it can take the fast path. */
static ALWAYS_INLINE void free_ended(struct block block, void *caller)
{
    if (likely(*block.state == (SLOT_LIVE | SLOT_TYPED)))
        *block.state = SLOT_LIVE;
    deallocate((void *)block.start, caller);
}

/* Depth first with no stack, by reversing pointers: on the way down, the field that led on holds the
 * way back, and the block's count says which field that is. So a collection in between reaches every
 * block on the way, and a finalizer finds the block that held its own not yet freed. */
static NOINLINE void dismantle(uintptr_t start, enum release_rule rule, void *caller)
{
    struct block block = registry_block(start);
    uintptr_t holder = 0, from = start;
    count_store(block, COUNT_GONE);
    for (;;) {
        struct fields fields = fields_in(block, (struct range){from, UINTPTR_MAX});
        struct block target;
        uintptr_t *field;
        while ((field = fields_next(&fields)) && !release_field(*field, rule, &target, caller)) {
        }
        if (field) {
            count_store(block, COUNT_GONE | (uint32_t)(field - (uintptr_t *)block.start));
            count_store(target, COUNT_GONE);
            *field = holder;
            hold_in_register((void *)target.start);
            holder = block.start;
            block = target;
            from = block.start;
            continue;
        }
        if (holder == 0)
            break;
        struct block ended = block;
        block = registry_block(holder);
        field = (uintptr_t *)holder + (count_load(block) & ~COUNT_GONE);
        holder = *field;
        *field = ended.start;
        from = (uintptr_t)(field + 1);
        free_ended(ended, caller);
        hold_in_register((void *)holder);
    }
    free_ended(block, caller);
}

static NOINLINE void release_field_fully(uintptr_t word, enum release_rule rule, void *caller)
{
    struct block target;
    if (release_field(word, rule, &target, caller))
        dismantle(word, rule, caller);
}

/* Claims the target if it is a small block that has this one reference, and nothing that watches it.
 * Its state is read after its count: see count_lower. */
static ALWAYS_INLINE bool claim_simply(uintptr_t word, enum release_rule rule, struct block *target)
{
    struct span *span = span_at(word);
    if (span == NULL || span->kind != SPAN_SMALL || span->slot_size > LARGEST_MASKED_SLOT)
        return false;
    uint64_t quotient = span_divide(span, word);
    *target = (struct block){span, &span->states[quotient >> 32], word};
    uint32_t count = count_load(*target);
    if ((uint32_t)quotient >= span->reciprocal || count != 1 ||
        *target->state != (SLOT_LIVE | SLOT_TYPED) ||
        !((uintptr_t)*block_layout_field(*target) & TRAIT_COUNTED))
        return false;
    if (rule != END_AT_ZERO)
        return count_swap(*target, &count, COUNT_GONE);
    count_store(*target, COUNT_GONE);
    return true;
}

/* Each step of `dismantle` waits for the lookups of the last. Here only the fields themselves are
 * waited for, since a block mostly has the shape of the one before. What does not fit goes there. */
static ALWAYS_INLINE void dismantle_quickly(struct block block, enum release_rule rule,
                                            void *caller)
{
    struct block stack[STACKED_BLOCKS], *top = stack;
    const struct block_layout *known_layout = NULL;
    size_t known_size = 0;
    uint64_t mask = 0;
    count_store(block, COUNT_GONE);
    for (;; block = *--top) {
        if (unlikely(block.span->slot_size != known_size ||
                     *block_layout_field(block) != known_layout)) {
            known_size = block.span->slot_size;
            known_layout = *block_layout_field(block);
            mask = fields_mask(block_layout_of(block), known_size);
        }
        for (uint64_t fields = mask; fields != 0; fields &= fields - 1) {
            uintptr_t word = ((const uintptr_t *)block.start)[lowest_bit(fields)];
            struct block target;
            if (word == 0)
                continue;
            if (likely(top < stack + STACKED_BLOCKS && claim_simply(word, rule, &target)))
                *top++ = target;
            else
                release_field_fully(word, rule, caller);
            hold_in_register(stack);
        }
        if (unlikely(*block.state != (SLOT_LIVE | SLOT_TYPED) ||
                     !small_try_free_found(block.span, (void *)block.start, block.state)))
            free_ended(block, caller);
        if (top == stack)
            return;
    }
}

static void end(uintptr_t start, void *caller)
{
    struct block block = registry_block(start);
    if (!goes_on_to_end(block))
        return;
    bool is_deferred = atomic_load_explicit(&counting.is_deferred, memory_order_relaxed);
    if (unlikely(block.span->slot_size > LARGEST_MASKED_SLOT))
        dismantle(start, is_deferred ? END_UNLESS_NOTED : END_AT_ZERO, caller);
    else if (is_deferred)
        dismantle_quickly(block, END_UNLESS_NOTED, caller);
    else
        dismantle_quickly(block, END_AT_ZERO, caller);
}

static NOINLINE void end_those_set_aside(void *caller)
{
    uintptr_t starts[TAKEN_AT_ONCE] = {0};
    for (size_t count; (count = waiting_take(starts, COUNT_OF(starts))) > 0;) {
        for (size_t i = 0; i < count; i++)
            end(starts[i], caller);
    }
    explicit_bzero(starts, sizeof starts);
    nesting.has_set_aside = false;
}

void release_end(uintptr_t start, void *caller)
{
    if (unlikely(nesting.depth >= DEEPEST_NESTING) && waiting_set_aside(registry_block(start))) {
        nesting.has_set_aside = true;
        return;
    }
    end(start, caller);
    if (unlikely(nesting.has_set_aside) && nesting.depth < DEEPEST_NESTING)
        end_those_set_aside(caller);
}

enum skip_reason release_waiting(size_t *count, void *caller)
{
    enum skip_reason failure = counting.has_waiting ? waiting_scan(count) : SKIP_NONE;
    if (*count > 0 && nesting.depth >= DEEPEST_NESTING)
        nesting.has_set_aside = true;
    else if (*count > 0)
        end_those_set_aside(caller);
    return failure;
}

void release_waiting_if_due(void *caller)
{
    if (nesting.depth == 0 && waiting_wants_scan())
        release_waiting(&(size_t){0}, caller);
}
