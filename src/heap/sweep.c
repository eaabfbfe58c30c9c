#include "heap/sweep.h"

#include "base/assert.h"
#include "base/bitmap.h"
#include "base/options.h"
#include "heap/blacklist.h"
#include "heap/large.h"
#include "heap/locking.h"
#include "heap/owned.h"
#include "heap/pages.h"
#include "heap/remote.h"
#include "heap/walk.h"
#include "os/vector.h"

#include <string.h>

struct sweep_plan sweep_plan;
struct sweep_totals sweep_totals;

static _Atomic size_t next_page; /* 0 when no sweep is under way */

void sweep_begin(struct sweep_rules rules)
{
    REQUIRE(sweep_is_finished());
    sweep_plan.cycle++;
    sweep_plan.rules = rules;
    next_page = 1;
    thread_heaps_renew_tokens();
}

bool sweep_is_finished(void)
{
    return next_page == 0;
}

static void poison(struct span *span, size_t group, uint64_t slots)
{
    for (; slots != 0; slots &= slots - 1) {
        uintptr_t block = span_slot_address(span, group * GROUP_SLOTS + lowest_bit(slots));
        memset((void *)block, SWEEP_POISON, span->slot_size);
    }
}

struct tally {
    size_t reclaimed, quarantined;
    uint64_t groups;
};

/* The owner may be allocating from its bin meanwhile. Those slots all count as marked. */
static void sweep_group(struct span *span, size_t group, uint64_t garbage, struct tally *tally)
{
    uint8_t *states = span_group(span, group);
    uint64_t quarantined = group_live(states, SLOT_QUARANTINED);
    if (sweep_plan.rules.required_flags)
        garbage &= quarantined;
    if (sweep_plan.stopped)
        garbage = 0;
    if (garbage == 0)
        return;
    if (options.poison || options.verify)
        poison(span, group, garbage);
    group_store(states, garbage, SLOT_RECLAIMED);
    tally->reclaimed += count_bits(garbage);
    tally->quarantined += count_bits(garbage & quarantined);
    tally->groups |= (uint64_t)1 << group;
}

static void note_reclaimed_pages(struct range pages)
{
    for (size_t page = pages.start; page < pages.end; page++) {
        if (!bitmap_test(page_map.reclaimed, page))
            __atomic_fetch_or(&page_map.reclaimed[page / 64], (uint64_t)1 << (page % 64),
                              __ATOMIC_SEQ_CST);
    }
}

static struct tally sweep_slots(struct span *span)
{
    struct tally tally = {0};
    if (span->has_marks || sweep_plan.rules.mark != 0) {
        /* Reading the marks of a span that has none would fault in their pages. */
        static _Alignas(GROUP_SLOTS) uint8_t no_marks[SPAN_MAX_SLOTS];
        struct slot_bits bits[SPAN_MAX_SLOTS / GROUP_SLOTS];
        vector_best()->classify_slots(span->states,
                                      span->has_marks ? slot_mark(span->states) : no_marks,
                                      sweep_plan.rules.mark, span->groups, bits);
        for (size_t group = 0; group < span->groups; group++) {
            if (bits[group].live & ~bits[group].marked)
                sweep_group(span, group, bits[group].live & ~bits[group].marked, &tally);
        }
        atomic_thread_fence(memory_order_release); /* pairs with looks_condemned */
        span_clear_marks(span);
    }
    if (tally.reclaimed > 0) {
        sweep_totals.blocks += tally.reclaimed;
        sweep_totals.bytes += tally.reclaimed * span->slot_size;
        if (tally.quarantined > 0)
            sweep_totals.quarantined_bytes += tally.quarantined * span->slot_size;
        note_reclaimed_pages(span_pages(span));
    }
    span->swept_cycle = sweep_plan.cycle;
    return tally;
}

void sweep_small_span(struct span *span)
{
    struct tally tally = sweep_slots(span);
    for (size_t group = 0; group < span->groups; group++) {
        size_t missed = remote_drain_group(span_group(span, group));
        tally.reclaimed += missed;
        tally.groups |= (uint64_t)(missed > 0) << group;
    }
    owned_return_slots(span, tally.reclaimed, tally.groups);
}

/* Needs the page lock. */
static void sweep_unowned_span(struct span *span)
{
    if (span->kind == SPAN_LARGE && sweep_slots(span).reclaimed > 0)
        large_release(span);
    else if (span->kind == SPAN_AVOIDED && blacklist_find_last(span_pages(span)) == 0)
        pages_release(span);
}

void sweep_advance(size_t bytes)
{
    static const struct span_walk walk = {sweep_is_due, sweep_small_span, sweep_unowned_span};
    for (size_t page = next_page; bytes > 0 && page != 0; next_page = page)
        bytes = excess(bytes, walk_batch(&walk, &page));
}

/* For a span that has a live block, and so keeps its kind. */
static struct lock *lock_span(struct span *span)
{
    struct thread_heap *owner = walk_lock_owner(span);
    if (owner)
        return &owner->lock;
    heap_lock(&page_lock);
    return &page_lock;
}

/* Acquire: pairs with the fence in sweep_slots. Callers read the state next, and a cleared mark
 * may look like a survivor's. */
static bool looks_condemned(const struct span *span, const uint8_t *state)
{
    return sweep_is_due(span) &&
           __atomic_load_n(slot_mark(state), __ATOMIC_ACQUIRE) != sweep_plan.rules.mark &&
           sweep_plan.rules.required_flags == 0;
}

static bool is_condemned(struct span *span, const uint8_t *state, bool stops_sweep)
{
    if (!looks_condemned(span, state))
        return false;
    struct lock *lock = lock_span(span); /* a collection may have come between those reads */
    bool condemned = looks_condemned(span, state);
    if (condemned && stops_sweep)
        sweep_plan.stopped = true;
    heap_unlock(lock);
    return condemned;
}

bool sweep_condemns(struct span *span, const uint8_t *state)
{
    return is_condemned(span, state, false);
}

bool sweep_stop_if_condemned(struct span *span, const uint8_t *state)
{
    return is_condemned(span, state, true);
}

void sweep_now(struct span *span)
{
    struct lock *lock = lock_span(span);
    if (sweep_is_due(span) && span->kind == SPAN_SMALL)
        sweep_small_span(span);
    else if (sweep_is_due(span) && span->kind == SPAN_LARGE)
        sweep_unowned_span(span);
    heap_unlock(lock);
}
