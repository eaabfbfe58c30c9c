/* Mostly runs while the world is stopped.
 *
 * A block is copied when the first field that points to it is met, and the copies are followed
 * depth first: so a list ends up in its own order, and a child beside its parent. The old copies
 * hold the stack of those that are still to be followed. */
#include "collect/move/move.h"

#include "base/stats.h"
#include "collect/mark/survivors.h"
#include "collect/move/choice.h"
#include "collect/observer.h"
#include "heap/heap.h"
#include "heap/locking.h"
#include "heap/owned.h"
#include "heap/purge.h"
#include "heap/side_words.h"
#include "heap/span_pool.h"
#include "heap/sweep.h"
#include "os/clock.h"

#include <string.h>

/* Less than this waits for the usual delay. */
#define LEAST_GIVEN_BACK MIB

_Atomic bool move_is_in_use;

static struct {
    bool is_due;
    uint64_t last_time;
    size_t allocated_then;
} giving_back;

struct destination {
    struct span *span; /* all of its slots count as used until it is closed */
    size_t filled;
    bool has_no_room;
};

struct evacuation {
    struct destination destinations[SIZE_CLASS_COUNT];
    uintptr_t unfollowed; /* an old copy, whose first word leads to the next; or 0 */
};

static uintptr_t *forwarding_word(struct block old)
{
    return (uintptr_t *)block_layout_field(old);
}

static bool find_room(struct evacuation *evacuation, const struct span *source, struct block *room)
{
    struct destination *to = &evacuation->destinations[source->size_class.index];
    if (unlikely(to->span == NULL || to->filled == to->span->slots)) {
        struct span *span =
            to->has_no_room ? NULL : owned_add_used_span(source->owner, source->size_class);
        to->has_no_room = span == NULL;
        if (span == NULL)
            return false;
        span_note_marks(span);
        *to = (struct destination){.span = span};
    }
    *room = block_at(to->span, to->filled++);
    return true;
}

static bool copy(struct evacuation *evacuation, struct block from)
{
    struct block to;
    if (!find_room(evacuation, from.span, &to))
        return false;
    memcpy((void *)to.start, (const void *)from.start, from.span->slot_size);
    *to.state = *from.state;
    *slot_mark(to.state) = MARK_ARRIVED;
    *slot_mark(from.state) = MARK_MOVED;
    if (unlikely(block_traits(to) & TRAIT_HASHED))
        *side_word(to.state) = *side_word(from.state);
    if (unlikely(*from.state & SLOT_WATCHED))
        observers_note_evacuation(from, to);
    *forwarding_word(from) = to.start;
    *(uintptr_t *)from.start = evacuation->unfollowed;
    evacuation->unfollowed = from.start;
    return true;
}

/* Adding the distance keeps a tag, and the offset of an interior pointer. */
static ALWAYS_INLINE void update(uintptr_t *field, void *evacuation)
{
    struct block target;
    if (!block_find(without_tag(*field), &target) || !target.span->has_marks)
        return;
    __builtin_prefetch((const void *)target.start); /* beside its mark, not after it */
    uint8_t mark = *slot_mark(target.state);
    uintptr_t word = *field; /* it may be a weak link too, which `copy` changes */
    if (mark == MARK_MOVED || (mark == MARK_LEAVING && copy(evacuation, target)))
        *field = word + (*forwarding_word(target) - target.start);
}

static void follow(struct evacuation *evacuation, struct block block)
{
    for (;;) {
        each_readable_field(block, update, evacuation);
        struct block old;
        if (!block_find(evacuation->unfollowed, &old))
            return;
        evacuation->unfollowed = *(const uintptr_t *)old.start;
        block_find(*forwarding_word(old), &block);
    }
}

static void follow_those_that_stay(struct evacuation *evacuation, struct span *span, size_t group)
{
    for (uint64_t typed = group_survivors(span, group, SLOT_TYPED); typed != 0;)
        follow(evacuation, group_take(span, group, &typed));
}

/* There was no room for these, or no field has led to them. They stay after all. */
static void follow_those_left(struct evacuation *evacuation, struct span *span, size_t group)
{
    for (uint64_t left; (left = group_marked(span, group, MARK_LEAVING)) != 0;) {
        struct block block = group_take(span, group, &left);
        *slot_mark(block.state) = mark_plan.mark;
        follow(evacuation, block);
    }
}

static void each_group(struct evacuation *evacuation,
                       void (*visit)(struct evacuation *, struct span *, size_t group))
{
    EACH_SPAN (span) {
        for (size_t group = 0; span_has_blocks(span) && group < span->groups; group++)
            visit(evacuation, span, group);
    }
}

static void close_destination(struct destination destination)
{
    struct span *span = destination.span;
    if (span == NULL || destination.filled == span->slots)
        return;
    uint64_t groups = UINT64_MAX >> (64 - span->groups);
    owned_return_slots(span, span->slots - destination.filled,
                       groups & UINT64_MAX << destination.filled / GROUP_SLOTS);
}

/* Frees the old copies here, since a sweep would count them as garbage. May release the span. */
static void settle(struct span *span)
{
    bool poisons = options.poison || options.verify || options.move == MOVE_ALL;
    size_t count = 0;
    uint64_t groups = 0;
    for (size_t group = 0; group < span->groups; group++) {
        uint8_t *states = span_group(span, group);
        uint64_t moved = group_marked(span, group, MARK_MOVED);
        group_store(slot_mark(states), group_marked(span, group, MARK_ARRIVED), mark_plan.mark);
        group_store(states, moved, SLOT_RECLAIMED);
        count += count_bits(moved);
        groups |= (uint64_t)(moved != 0) << group;
        while (poisons && moved != 0)
            memset((void *)group_take(span, group, &moved).start, SWEEP_POISON, span->slot_size);
    }
    stats.moved_bytes += count * span->slot_size;
    owned_return_slots(span, count, groups);
}

/* A program that at once fills the pages again would pay for them in every cycle. */
static bool is_worth_giving_back(size_t gain)
{
    return gain >= LEAST_GIVEN_BACK && options.move != MOVE_ALL &&
           (giving_back.last_time == 0 ||
            heap_facts.allocated - giving_back.allocated_then < gain / 2 ||
            clock_now() - giving_back.last_time >= options.purge_delay_ms * MILLISECOND);
}

void move_survivors(void)
{
    size_t gain = move_is_in_use ? choose_leavers() : 0;
    if (gain == 0)
        return;
    struct evacuation evacuation = {0};
    lock_release(&page_lock); /* spans come and go under it, and no stopped thread can compete */
    each_group(&evacuation, follow_those_that_stay);
    each_group(&evacuation, follow_those_left);
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++)
        close_destination(evacuation.destinations[index]);
    for (struct span *span = pages_next_span(0), *next; span; span = next) {
        next = pages_next_span(span_pages(span).end);
        if (span->kind == SPAN_SMALL && span->has_marks)
            settle(span);
    }
    lock_acquire(&page_lock);
    giving_back.is_due = is_worth_giving_back(gain);
    if (gain >= LEAST_GIVEN_BACK) {
        giving_back.last_time = clock_now();
        giving_back.allocated_then = heap_facts.allocated;
    }
}

bool move_has_emptied_memory(void)
{
    return giving_back.is_due;
}

void move_give_back(void)
{
    if (!giving_back.is_due)
        return;
    giving_back.is_due = false;
    heap_lock(&page_lock);
    purge_everything();
    span_pool_purge();
    heap_unlock(&page_lock);
}
