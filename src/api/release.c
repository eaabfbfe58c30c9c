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

/* A finalizer may release in turn, as a C++ destructor does. Past this depth, the block is set
 * aside for the release one level up. */
enum { DEEPEST_NESTING = 16, TAKEN_AT_ONCE = 8 };

enum { BACKLOG_CAPACITY = 128, UNWATCHED = SLOT_LIVE | SLOT_TYPED };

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
    if (likely(*block.state == UNWATCHED))
        *block.state = SLOT_LIVE;
    deallocate((void *)block.start, caller);
}

/* Depth first with no stack, by reversing pointers: on the way down, the field that led on holds
 * the way back, and the block's count says which field that is. So a collection in between reaches
 * every block on the way, and a finalizer finds the block that held its own not yet freed. */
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

/* References that are still to be released, though their holders have been freed. */
struct backlog {
    uintptr_t words[BACKLOG_CAPACITY];
};

/* Whether a reference can go in the backlog: its target has no finalizer that could tell. */
static ALWAYS_INLINE bool can_wait(uintptr_t word)
{
    struct block target;
    return block_find(word, &target) && *target.state == UNWATCHED;
}

/* What stays the same along a run, in registers. */
struct run {
    struct span *span;
    uintptr_t start;
    size_t length;
    uint64_t reciprocal;
};

/* Adds the block's fields after `top`, which has room. NULL if one of them cannot wait. */
static ALWAYS_INLINE uintptr_t *add_fields(struct run run, const uintptr_t *block, uint64_t mask,
                                           uintptr_t *top)
{
    for (; mask != 0; mask &= mask - 1) {
        uintptr_t word = block[lowest_bit(mask)], offset = word - run.start;
        if (word == 0)
            continue;
        if (likely(offset < run.length)
                ? run.span->states[offset * run.reciprocal >> 32] != UNWATCHED
                : !can_wait(word))
            return NULL;
        *top++ = word;
    }
    return top;
}

/* The common case: takes references from the backlog while each is the last to an unwatched block,
 * of one layout, in one of this thread's spans. A block is stored to only once it has been read, so
 * that no load waits for a lookup. Returns the new top. */
static ALWAYS_INLINE uintptr_t *end_run(struct backlog *backlog, uintptr_t *top,
                                        enum release_rule rule, void *caller)
{
    struct thread_heap *heap = this_thread_heap;
    uintptr_t word = top[-1];
    struct span *span = small_own_span(heap, (void *)word);
    struct block block;
    if (span == NULL || span->slot_size > LARGEST_MASKED_SLOT || !counted_find(word, &block))
        return top;
    struct run run = {span, span->start, range_size(span_range(span)), span->reciprocal};
    struct bin *bin = &heap->bins[span->size_class.index];
    const struct block_layout *layout = *block_layout_field(block);
    uint64_t mask = fields_mask(block_layout_of(block), span->slot_size);
    const uintptr_t *highest = backlog->words + BACKLOG_CAPACITY - count_bits(mask);
    _Atomic uint32_t *counts = side_word(span->states);
    while (top <= highest && (word = top[-1]) - run.start < run.length) {
        uint64_t quotient = (word - run.start) * run.reciprocal;
        _Atomic uint32_t *count = &counts[quotient >> 32];
        block = (struct block){span, &span->states[quotient >> 32], word};
        /* The order of the reads, and of memory, is as in count_lower. */
        if (unlikely((uint32_t)quotient >= run.reciprocal ||
                     atomic_load_explicit(count, memory_order_acquire) != 1 ||
                     *block.state != UNWATCHED || *block_layout_field(block) != layout))
            break;
        uintptr_t *new_top = add_fields(run, (const uintptr_t *)word, mask, top - 1);
        if (unlikely(!new_top ||
                     (rule != END_AT_ZERO && !count_swap(block, &(uint32_t){1}, COUNT_GONE)))) {
            top[-1] = word;
            break;
        }
        top = new_top;
        hold_in_register(backlog);
        atomic_store_explicit(count, COUNT_GONE, memory_order_relaxed);
        if (unlikely(span->token != heap->token || !bin_push(bin, (void *)word, block.state))) {
            free_ended(block, caller);
            break;
        }
        if (top == backlog->words)
            break;
    }
    return top;
}

static NOINLINE uintptr_t *end_run_at_once(struct backlog *backlog, uintptr_t *top, void *caller)
{
    return end_run(backlog, top, END_AT_ZERO, caller);
}

static NOINLINE uintptr_t *end_run_deferred(struct backlog *backlog, uintptr_t *top, void *caller)
{
    return end_run(backlog, top, END_UNLESS_NOTED, caller);
}

/* Each step of `dismantle` waits for the lookups of the last. So it gets only the references that
 * cannot go in the backlog. */
static void end(uintptr_t start, void *caller)
{
    struct block block = registry_block(start);
    if (!goes_on_to_end(block))
        return;
    bool is_deferred = atomic_load_explicit(&counting.is_deferred, memory_order_relaxed);
    enum release_rule rule = is_deferred ? END_UNLESS_NOTED : END_AT_ZERO;
    struct backlog backlog;
    uintptr_t *top = backlog.words;
    for (;;) {
        count_store(block, COUNT_GONE);
        struct fields fields = fields_in(block, block_slot(block));
        for (const uintptr_t *field; (field = fields_next(&fields)) != NULL;) {
            if (top < backlog.words + BACKLOG_CAPACITY && can_wait(*field))
                *top++ = *field;
            else if (*field != 0)
                release_field_fully(*field, rule, caller);
        }
        hold_in_register(&backlog);
        free_ended(block, caller);
        do {
            for (const uintptr_t *before = NULL; top != backlog.words && top != before;) {
                before = top;
                top = (is_deferred ? end_run_deferred : end_run_at_once)(&backlog, top, caller);
            }
            if (top == backlog.words)
                return;
        } while (!release_field(*--top, rule, &block, caller));
    }
}

static NOINLINE void end_those_set_aside(void *caller)
{
    uintptr_t starts[TAKEN_AT_ONCE] = {0};
    for (size_t count; (count = waiting_take(starts, COUNT_OF(starts))) > 0;) {
        for (size_t i = 0; i < count; i++) {
            /* An earlier finalizer may have retained it. */
            if (!count_unclaim(registry_block(starts[i]), true))
                end(starts[i], caller);
        }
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
