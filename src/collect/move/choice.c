/* Runs while the world is stopped.
 *
 * As in Immix, the spans go first that give back the most for each byte copied. */
#include "collect/move/choice.h"

#include "collect/cycle.h"
#include "collect/mark/survivors.h"
#include "collect/move/holds.h"
#include "collect/registry/root_ranges.h"
#include "collect/registry/runtime.h"
#include "heap/bound.h"
#include "heap/heap.h"
#include "os/syscall.h"

/* One pause copies this much at most, or an eighth of what is reachable if that is more. */
#define MOST_COPIED (64 * MIB)
/* For a cycle that was asked for: this, and a 32nd of what is reachable. */
#define LEAST_GAIN (16 * KIB)

enum {
    RANKS = 64,
    LEAST_GAIN_DIVISOR = 4, /* of a span's size */
    CYCLES_OF_REST = 8,     /* after a search for holds has left nothing worth moving */
};

struct estimate {
    size_t copied, gained;
};

static bool moves_all(void)
{
    return options.move == MOVE_ALL;
}

static bool is_eager(void)
{
    return cycle.plan.is_requested || options.collect_every != 0 || moves_all();
}

/* The last three each let the program or the kernel use a block by a word that marks nothing. */
static bool is_allowed(void)
{
    return options.move != MOVE_NONE && options.mode != MODE_PROTECT && options.interior &&
           options.async_io == ASYNC_IO_SKIP && runtime_client == NULL;
}

/* Unasked, blocks move only to keep the bound: allocation fills sparse spans for less. */
static size_t least_gain(void)
{
    if (moves_all())
        return 1;
    return is_eager() ? LEAST_GAIN + cycle.progress.marked / 32
                      : bound_headroom(cycle.progress.marked, options.heap_growth);
}

/* A pointer to the start of a block may be meant for the end of an unpadded one. */
static bool may_be_emptied(const struct span *span)
{
    if (span->kind != SPAN_SMALL || span_may_be_sparse(span) || span->has_unpadded)
        return false;
    const struct span *before = span_at(span->start - 1);
    struct range bytes = span_range(span);
    return !(before && before->kind == SPAN_SMALL && before->has_unpadded) &&
           range_size(irregular_first_regular(bytes)) == range_size(bytes) &&
           !root_ranges_meet(bytes);
}

/* The kernel pages under the blocks that stay, a bit for each. */
static uint64_t pages_held(struct span *span, size_t group)
{
    unsigned shift = lowest_bit(os_page_size());
    uint64_t pages = 0;
    for (uint64_t staying = group_survivors(span, group, 0); staying != 0;) {
        struct range slot = block_slot(group_take(span, group, &staying));
        pages |= ((uint64_t)2 << ((slot.end - 1 - span->start) >> shift)) -
                 ((uint64_t)1 << ((slot.start - span->start) >> shift));
    }
    return pages;
}

static struct estimate estimate(struct span *span)
{
    size_t leaving = 0;
    for (size_t group = 0; span->kind == SPAN_SMALL && group < span->groups; group++)
        leaving += count_bits(group_marked(span, group, MARK_LEAVING));
    if (leaving == 0)
        return (struct estimate){0};
    uint64_t held = 0;
    for (size_t group = 0; group < span->groups; group++)
        held |= pages_held(span, group);
    size_t copied = leaving * span->slot_size;
    size_t kept = count_bits(held) * os_page_size() + (size_t)span->absent_grains * TOUCH_GRAIN;
    return (struct estimate){copied,
                             max_size(excess(range_size(span_range(span)), kept + copied), 1)};
}

static void dismiss(struct span *span)
{
    for (size_t group = 0; span->kind == SPAN_SMALL && group < span->groups; group++)
        group_store(slot_mark(span_group(span, group)), group_marked(span, group, MARK_LEAVING),
                    mark_plan.mark);
}

static bool is_sparse(struct span *span)
{
    size_t survivors = 0;
    for (size_t group = 0; group < span->groups; group++)
        survivors += count_bits(group_survivors(span, group, 0));
    return survivors <= (size_t)span->slots - span->slots / LEAST_GAIN_DIVISOR;
}

static void nominate(struct span *span)
{
    for (size_t group = 0; group < span->groups; group++) {
        for (uint64_t typed = group_survivors(span, group, SLOT_TYPED); typed != 0;) {
            struct block block = group_take(span, group, &typed);
            if ((block_traits(block) & TRAIT_MOVABLE) && !(*block.state & SLOT_QUARANTINED)) {
                span_note_marks(span);
                *slot_mark(block.state) = MARK_LEAVING;
            }
        }
    }
}

static size_t rank_of(struct estimate estimate)
{
    return RANKS * estimate.copied / (estimate.copied + estimate.gained);
}

struct census {
    size_t copied_by_rank[RANKS];
    size_t spans_by_class[SIZE_CLASS_COUNT];
    size_t gain_by_class[SIZE_CLASS_COUNT];
};

/* A class's only sparse span would just become another. */
static bool has_company(const struct census *census, size_t class_index)
{
    return census->spans_by_class[class_index] > 1 || moves_all();
}

/* Dismisses the spans that would gain too little, and returns the gain of the rest. */
static size_t take_census(struct census *census)
{
    *census = (struct census){0};
    EACH_SPAN (span) {
        struct estimate one = estimate(span);
        if (one.copied == 0)
            continue;
        if (one.gained < range_size(span_range(span)) / LEAST_GAIN_DIVISOR && !moves_all()) {
            dismiss(span);
            continue;
        }
        census->copied_by_rank[rank_of(one)] += one.copied;
        census->spans_by_class[span->size_class.index]++;
        census->gain_by_class[span->size_class.index] += one.gained;
    }
    size_t gain = 0;
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++)
        gain += has_company(census, index) ? census->gain_by_class[index] : 0;
    return gain;
}

/* Keeps the best spans that fit in the budget, and returns their gain. */
static size_t select_best(const struct census *census, size_t budget)
{
    size_t last_rank = 0, gain = 0;
    for (; last_rank < RANKS && census->copied_by_rank[last_rank] < budget; last_rank++)
        budget -= census->copied_by_rank[last_rank];
    EACH_SPAN (span) {
        struct estimate one = estimate(span);
        if (one.copied == 0)
            continue;
        size_t rank = rank_of(one), charge = rank == last_rank ? one.copied : 0;
        if (rank > last_rank || charge > budget || !has_company(census, span->size_class.index)) {
            dismiss(span);
            continue;
        }
        budget -= charge;
        gain += one.gained;
    }
    return gain;
}

size_t choose_leavers(void)
{
    static unsigned resting;
    size_t marked = cycle.progress.marked, least = least_gain();
    bool rests = resting > 0 && !is_eager();
    resting -= rests;
    if (rests || !is_allowed() || (!is_eager() && excess(heap_resident(), marked) < least))
        return 0;
    EACH_SPAN (span) {
        if (may_be_emptied(span) && (moves_all() || is_sparse(span)))
            nominate(span);
    }
    struct census census;
    size_t budget = 0;
    if (take_census(&census) >= least) { /* once the holds are known, half of the work is done */
        bool goes_on = holds_find() && take_census(&census) > least / 2;
        resting = goes_on ? 0 : CYCLES_OF_REST;
        if (goes_on)
            budget = moves_all() ? SIZE_MAX : max_size(MOST_COPIED, marked / 8);
    }
    return select_best(&census, budget);
}
