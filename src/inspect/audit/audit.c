/* Mostly runs while the world is stopped. */
#include "inspect/audit/audit.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "collect/cycle.h"
#include "collect/mark/mark.h"
#include "collect/mark/root_scan.h"
#include "collect/observer.h"
#include "heap/heap.h"
#include "heap/keep.h"
#include "inspect/audit/cure.h"
#include "inspect/check/graph.h"
#include "inspect/check/worklist.h"
#include "inspect/records.h"
#include "os/vector.h"
#include "roots/survey.h"
#include "roots/world.h"

#include <limits.h>

/* Without collect_every, the interval starts at the step and grows by it up to the plateau. */
#define INTERVAL_STEP (16 * KIB)
#define INTERVAL_PLATEAU (2 * MIB)

enum { MOST_PASSING_SKIPS = 3, COLLECTIONS_PER_PASSING_SKIP = 4 };

static struct table hidden = TALLY;
static size_t chosen_interval;
static bool has_suspects;

static bool is_open_case(struct block block)
{
    return (*block.state & SLOT_SUSPECT) && !record_of(block)->is_counted;
}

static void count_hidden(struct block block)
{
    struct record *record = record_of(block);
    record->is_counted = true;
    stats.hidden_blocks++;
    tally_add(&hidden, &(struct group){.kind = WIRE_HIDDEN,
                                       .cure = record->cure,
                                       .stack = record->stack,
                                       .blocks = 1,
                                       .bytes = record_size(block)});
}

void audit_note_release(struct block block)
{
    if (unlikely(*block.state & SLOT_SUSPECT)) {
        collector_lock();
        if (is_open_case(block))
            count_hidden(block);
        block_change_flags(block, 0, SLOT_SUSPECT);
        collector_unlock();
    }
    if (record_of(block))
        *record_of(block) = (struct record){.stack = NO_STACK};
}

/* Whether a flag, a string's end or a small integer, stored over the low end of an old pointer to
 * something else, could make this block's address. */
static bool could_be_overwritten_word(struct block block)
{
    size_t zeroed_reach = (size_t)1 << align_down(lowest_bit(block.start), CHAR_BIT);
    /* A word that pointed inside the block would have kept it, or haunted it. */
    size_t own_reach = options.interior ? block.span->slot_size : 1;
    return zeroed_reach > own_reach || (uint32_t)block.start <= UINT16_MAX;
}

/* True garbage is marked again whenever a stale word comes into view, in a register or in a gap of
 * a new frame. Any mapping may hold frames, as Go's do. */
static bool is_evidence(const struct edge *edge)
{
    bool may_be_in_frame = edge->root->kind != ROOT_DATA && !heap_may_contain(edge->place);
    if (edge->root->kind == ROOT_REGISTERS ||
        (may_be_in_frame && could_be_overwritten_word(edge->target)))
        return false;
    return without_tag(edge->word) == edge->target.start && !record_of(edge->target)->is_haunted;
}

static void convict(struct block block)
{
    count_hidden(block);
    worklist_push(block);
}

static void weigh(void *unused, const struct edge *edge)
{
    (void)unused;
    if (is_open_case(edge->target) && is_evidence(edge))
        convict(edge->target);
}

/* A block without a record may not be zeroed yet. */
static void weigh_block(struct block block, void *unused)
{
    (void)unused;
    if (block_is_marked(block) && !is_open_case(block) && record_stack(block) != NO_STACK)
        graph_follow_block(block, (struct edge_visitor){.visit = weigh});
}

/* Visits the marked suspects, or the blocks that are neither. They are few, so this looks at a
 * group of slots at a time. */
static void each_that_changed(bool is_suspect, void (*visit)(struct block, void *), void *context)
{
    EACH_SPAN (span) {
        for (size_t group = 0; span_has_blocks(span) && group < span->groups; group++) {
            const uint8_t *states = span_group(span, group);
            uint64_t suspects = group_live(states, SLOT_SUSPECT);
            uint64_t marked = group_equal(slot_mark(states), mark_plan.mark);
            uint64_t slots =
                is_suspect ? suspects & marked : group_live(states, 0) & ~suspects & ~marked;
            for (; slots != 0; slots &= slots - 1)
                visit(block_at(span, group * GROUP_SLOTS + lowest_bit(slots)), context);
        }
    }
}

static void note_if_marked_again(struct block block, void *any)
{
    if (is_open_case(block) && !record_of(block)->is_haunted)
        *(bool *)any = true;
}

void audit_find_reappeared(void)
{
    bool any = false;
    if (has_suspects)
        each_that_changed(true, note_if_marked_again, &any);
    if (!any)
        return;
    graph_follow_roots((struct edge_visitor){.visit = weigh});
    block_each(weigh_block, NULL);
    for (struct block block; worklist_pop(&block);)
        weigh_block(block, NULL);
}

static bool is_newly_unreachable(struct block block)
{
    return !(*block.state & SLOT_SUSPECT) && !block_is_marked(block) && record_of(block);
}

static void note_if_newly_unreachable(struct block block, void *any)
{
    *(bool *)any |= is_newly_unreachable(block);
}

static void suspect(struct block block, void *unused)
{
    (void)unused;
    if (is_newly_unreachable(block))
        *block.state |= SLOT_SUSPECT;
}

static void haunt(void *unused, const struct edge *edge)
{
    (void)unused;
    if (!block_is_marked(edge->target) && record_of(edge->target))
        record_of(edge->target)->is_haunted = true;
}

/* A cycle's cost follows what it scans, and less steeply the garbage that piles up. */
static void choose_interval(void)
{
    size_t cost = (cycle.progress.marked + root_scan_size()) / 2 + (size_t)heap_facts.occupied / 8;
    size_t least = min_size(chosen_interval + INTERVAL_STEP, INTERVAL_PLATEAU);
    if (options.collect_every == chosen_interval)
        options.collect_every = chosen_interval =
            max_size(least, min_size(cost, 2 * chosen_interval));
}

static void on_event(enum collector_event event)
{
    if (event != COLLECTOR_MARKED)
        return;
    audit_find_reappeared();
    bool any = false;
    each_that_changed(false, note_if_newly_unreachable, &any);
    if (any) {
        cure_find(is_newly_unreachable);
        each_that_changed(false, suspect, NULL);
        has_suspects = true;
    }
    EACH_MAPPING (mapping, ALL_ADDRESSES) {
        if (has_suspects && range_size(mapping->dead) > 0)
            graph_follow_range(mapping->dead, (struct edge_visitor){.visit = haunt});
    }
    if (chosen_interval != 0)
        choose_interval();
    /* This thread's were not scanned, and a signal could later store them where they are. */
    vector_clear_registers();
}

void audit_start(void)
{
    static struct collector_observer observer = {.on_event = on_event};
    observer_add(&observer);
    if (options.collect_every == 0)
        options.collect_every = chosen_interval = INTERVAL_STEP;
}

const struct table *audit_hidden(void)
{
    return &hidden;
}

/* A thread may be late now and then, and a program may disable collection for a moment. A vfork
 * child's attempts are not this process's. */
enum skip_reason audit_gap(void)
{
    if (collector_stopped_by() != SKIP_NONE)
        return collector_stopped_by();
    for (enum skip_reason reason = SKIP_NONE + 1; reason < SKIP_REASON_COUNT; reason++) {
        bool has_passed =
            (reason == SKIP_THREAD_SILENT || reason == SKIP_DISABLED) && stats.stopped_by != reason;
        size_t tolerated = has_passed ? min_size(stats.collections / COLLECTIONS_PER_PASSING_SKIP,
                                                 MOST_PASSING_SKIPS)
                                      : 0;
        if (stats.skips[reason] > tolerated &&
            (reason != SKIP_SHARED_MEMORY_CHILD || world_forbidden == reason))
            return reason;
    }
    return SKIP_NONE;
}

void audit_after_fork(void)
{
    table_clear(&hidden);
}
