/* Most of the events here come while the world is stopped. */
#include "collect/registry/registry.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "collect/cycle.h"
#include "collect/mark/mark.h"
#include "collect/mark/root_scan.h"
#include "collect/observer.h"
#include "collect/registry/finalizers.h"
#include "collect/registry/judgement.h"
#include "collect/registry/pins.h"
#include "collect/registry/root_ranges.h"
#include "collect/registry/runtime.h"
#include "collect/registry/tracers.h"
#include "collect/registry/weak_links.h"
#include "heap/free_log.h"
#include "heap/sweep.h"
#include "os/lock.h"

#define LEAST_GROWTH (4 * MIB)

/* Whether the last cycle had to clear links in a pause. The next will probably have to. */
static bool links_are_ending;

bool registry_ends_blocks(void)
{
    return options.mode == MODE_COLLECT || options.mode == MODE_IGNORE_FREE;
}

static bool unreachable_blocks_end(void)
{
    return registry_ends_blocks() && !cycle.plan.examines;
}

void registry_mark_tables(void)
{
    pins_mark();
    finalizers_mark_roots();
    if (!unreachable_blocks_end())
        weak_links_mark_values();
    /* An audit clears no link, and must not mistake one for a hidden pointer. */
    if (options.mode == MODE_AUDIT)
        weak_links_mark_targets();
}

static void mark_roots(void)
{
    if (!mark_plan.leaves_tables)
        registry_mark_tables();
    root_ranges_mark(RANGE_ADDED);
    tracers_mark_roots();
    struct cgc_tracer tracer = tracer_for(&lead_marker);
    if (runtime_client)
        runtime_client->trace_roots(&tracer);
}

static void scan_whole(struct block block, void *unused)
{
    (void)unused;
    if (!(*block.state & (SLOT_POINTER_FREE | SLOT_TYPED)) || !block_is_marked(block))
        return;
    marker_push_block(&lead_marker, block, block_slot(block));
    mark_drain(NO_DEADLINE);
}

/* Comes after weak links and finalizers are settled, so that it keeps memory and nothing else. */
static void keep_hidden_malloc_blocks(void)
{
    size_t marked = lead_marker.counts.marked;
    mark_plan.distrusts_kinds = true;
    root_ranges_mark(RANGE_EXCLUDED);
    block_each(scan_whole, NULL);
    mark_drain(NO_DEADLINE);
    mark_plan.distrusts_kinds = false;
    cycle.progress.marked += lead_marker.counts.marked - marked;
    if (mark_plan.overflowed) /* going over the heap again would pass those kinds by */
        mark_note_failure(SKIP_NO_MEMORY);
}

/* A block that holds a link may yet be kept for a finalizer, so those are judged last. */
static void settle_unreachable(void)
{
    size_t marked = lead_marker.counts.marked;
    weak_links_finish_marking();
    cycle.progress.marked += lead_marker.counts.marked - marked;
    if (mark_status.failure != SKIP_NONE)
        return;
    struct link_survey links =
        cycle.plan.is_too_long ? weak_links_survey() : (struct link_survey){0};
    weak_links_clear_unmarked();
    struct range due = finalizers_queue_unmarked();
    finalizers_announce(due);
    links_are_ending = link_survey_needs_pause(links, range_size(due) > 0);
    if (runtime_client && runtime_client->hides_malloc_blocks)
        keep_hidden_malloc_blocks();
    if (mark_status.failure == SKIP_NONE)
        weak_links_conclude();
}

static void on_event(enum collector_event event)
{
    if (event == COLLECTOR_STOPPED)
        tracers_drop_unloaded();
    else if (event == COLLECTOR_MARK_ROOTS)
        mark_roots();
    else if (event == COLLECTOR_MARKED && cycle.has_verdict)
        judgement_carry_out();
    else if (event == COLLECTOR_MARKED && unreachable_blocks_end() &&
             mark_status.failure == SKIP_NONE)
        settle_unreachable();
}

static void on_free(struct block block)
{
    collector_lock();
    pins_forget(block);
    finalizers_forget(block);
    weak_links_forget(block);
    collector_unlock();
}

static void on_move(struct block from, struct block to)
{
    collector_lock();
    registry_watch(to);
    pins_move(from, to);
    finalizers_move(from, to);
    collector_unlock();
}

/* A pinned block does not move. */
static void on_evacuation(struct block from, struct block to)
{
    finalizers_follow(from, to);
    weak_links_follow(from, to);
}

void registry_lock(void)
{
    static struct collector_observer observer = {
        .on_event = on_event,
        .on_free = on_free,
        .on_move = on_move,
        .on_evacuation = on_evacuation,
        .find_excluded = root_ranges_find_excluded,
        .needs_no_last_stop = true,
    };
    static bool observing;
    collector_lock();
    if (!observing)
        observer_add(&observer);
    observing = true;
}

bool registry_needs_pause(void)
{
    return links_are_ending || tracers_need_pause() ||
           (runtime_client &&
            (runtime_client->hides_malloc_blocks || runtime_client->needs_pause()));
}

/* The policy sees only the heap, and a row can be several times the size of its block. As there,
 * the tables may grow by what a cycle has to read. */
void registry_unlock_and_pace(void)
{
    static size_t lowest;
    size_t bytes = weak_links_bytes() + finalizers_bytes();
    lowest = min_size(lowest, bytes);
    bool is_due = bytes - lowest >= LEAST_GROWTH &&
                  bytes - lowest >= lowest + stats.live_bytes + root_scan_size();
    if (is_due)
        lowest = bytes;
    collector_unlock();
    if (is_due && registry_ends_blocks() && !runtime_lock_is_mine())
        collector_collect_as_planned();
}

/* The state is read last, since the sweep may pass meanwhile. */
bool registry_find_block(const void *address, struct block *block)
{
    return block_find((uintptr_t)address, block) && block_is_live(*block) &&
           !sweep_condemns(block->span, block->state) &&
           (__atomic_load_n(block->state, __ATOMIC_SEQ_CST) & (SLOT_LIVE | SLOT_QUARANTINED)) ==
               SLOT_LIVE;
}

void registry_enrol(struct block block)
{
    if (free_log_is_open)
        free_log_add(block.span, block.state);
    registry_watch(block);
}
