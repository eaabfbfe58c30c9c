/* Mostly runs while the world is stopped.
 *
 * Deutsch and Bobrow's deferred counting. A thread can reach a block only from a root, along
 * counted references. So a block is safe to end, also later and beside the program, if no root led
 * to it in the last scan and the program has not released it since: COUNT_LISTED stands for both.
 */
#include "collect/count/waiting.h"

#include "base/stats.h"
#include "collect/collector.h"
#include "collect/count/counts.h"
#include "collect/driver.h"
#include "collect/mark/mark.h"
#include "collect/mark/root_copy.h"
#include "collect/mark/root_scan.h"
#include "collect/mark/survivors.h"
#include "collect/observer.h"
#include "collect/pieces.h"
#include "collect/registry/registry.h"
#include "collect/registry/runtime.h"
#include "collect/registry/table.h"
#include "heap/heap.h"
#include "heap/thread_heap.h"
#include "os/arch/context.h"
#include "os/signals.h"
#include "os/vector.h"
#include "roots/entry.h"
#include "roots/roots.h"
#include "roots/threads.h"
#include "roots/world.h"

#include <errno.h>

#define LEAST_INTERVAL (4 * MIB)

/* A block with a finalizer may hold something scarcer than memory. */
enum { MOST_WATCHED_WAITING = 256 };

struct counting counting;

struct aside {
    struct table_key thread;
    uintptr_t start;
};

static struct table set_aside = TABLE_OF(struct aside, 1);
static _Atomic size_t allocated_at_scan;
static bool is_scanning;

static uintptr_t this_thread(void)
{
    return (uintptr_t)&errno;
}

static bool add_aside(struct block block)
{
    struct aside *row = table_add(&set_aside, this_thread());
    if (row)
        row->start = block.start;
    return row != NULL;
}

bool waiting_set_aside(struct block block)
{
    collector_lock();
    bool is_added = add_aside(block);
    collector_unlock();
    return is_added;
}

size_t waiting_take(uintptr_t *starts, size_t most)
{
    size_t count = 0;
    collector_lock();
    for (struct aside *row; count < most && (row = table_find(&set_aside, 0, this_thread()));) {
        starts[count++] = row->start;
        table_take_out(&set_aside, row);
    }
    if (set_aside.count == 0)
        table_trim(&set_aside);
    collector_unlock();
    return count;
}

/* `visit` returns whether the block is still noted. One that is ending is its claimant's affair. */
static void each_noted(bool (*visit)(struct block block, uint32_t word))
{
    EACH_SPAN (span) {
        for (size_t group = 0; span_has_blocks(span) && group < span->groups; group++) {
            const uint8_t *states = span_group(span, group);
            if (!side_hints(states)->has_listed)
                continue;
            bool any = false;
            for (uint64_t typed = group_live(states, SLOT_TYPED); typed != 0;) {
                struct block block = group_take(span, group, &typed);
                uint32_t word = count_load(block);
                if ((word & COUNT_NOTED) && word < COUNT_ENDING &&
                    counted_find(block.start, &block))
                    any |= visit(block, word);
            }
            side_hints(states)->has_listed = any;
        }
    }
}

static bool mark_if_waiting(struct block block, uint32_t word)
{
    if (count_is_waiting(word))
        mark_block(block);
    return true;
}

/* Or a scan would end blocks that a cycle has condemned, and a leak check would report them. */
static void on_event(enum collector_event event)
{
    if (event != COLLECTOR_MARK_ROOTS || is_scanning)
        return;
    for (size_t i = 0; i < set_aside.count; i++)
        mark_block(registry_block(((const struct aside *)table_row(&set_aside, i))->start));
    each_noted(mark_if_waiting);
}

void waiting_start(void)
{
    static struct collector_observer observer = {.on_event = on_event};
    collector_lock();
    if (!counting.is_in_use)
        observer_add(&observer);
    counting.is_in_use = true;
    collector_unlock();
}

/* A scan reads the roots, and a little of each span's tables. */
bool waiting_wants_scan(void)
{
    size_t interval = LEAST_INTERVAL + 2 * root_scan_size() + heap_resident() / 16;
    return counting.has_waiting && (heap_facts.allocated - allocated_at_scan >= interval ||
                                    counting.waiting_watched >= MOST_WATCHED_WAITING);
}

static bool suspect(struct block block, uint32_t word)
{
    count_store(block, (word & COUNT_BITS) | COUNT_SUSPECT);
    return true;
}

/* A block that the tracer has left at zero is the tracer's, and may be condemned by now. */
static void list_targets(struct range words)
{
    for (const uintptr_t *next = (void *)words.start; next < (uintptr_t *)words.end; next++) {
        struct block block;
        if (!block_find(without_tag(*next), &block) || !counted_find(block.start, &block))
            continue;
        uint32_t word = count_load(block);
        if (word == 0 || word >= COUNT_ENDING)
            continue;
        count_store(block, word | COUNT_LISTED);
        side_hints(block.state)->has_listed = true;
    }
}

static void copy_stack_if_block(uintptr_t stack_pointer)
{
    struct block block;
    if (block_find(stack_pointer, &block))
        mark_words_carefully(block_slot(block));
}

/* Copies the roots as for a snapshot, and so takes them in the same sense as a collection. */
static enum skip_reason list_what_roots_lead_to(void)
{
    enum skip_reason failure = roots_survey();
    if (failure != SKIP_NONE || !irregular_survey())
        return failure != SKIP_NONE ? failure : SKIP_NO_MEMORY;
    enum skip_reason cycles_failure = mark_status.failure;
    mark_status.failure = SKIP_NONE;
    mark_plan.records = is_scanning = true;
    root_scan();
    copy_stack_if_block(entry_registers().start);
    EACH_THREAD (thread) {
        if (thread->state == THREAD_STOPPED)
            copy_stack_if_block(arch_stack_pointer(thread->context));
    }
    while (lead_marker.depth > 0)
        mark_words(marker_entries(&lead_marker)[--lead_marker.depth]);
    mark_plan.records = is_scanning = false;
    list_targets(root_copy_words());
    failure = mark_plan.overflowed ? SKIP_NO_MEMORY : mark_status.failure;
    mark_status.failure = cycles_failure;
    mark_reset();
    return failure;
}

static bool judge(struct block block, uint32_t word)
{
    if (word == COUNT_SUSPECT)
        word = add_aside(block) ? COUNT_ENDING : COUNT_LISTED;
    word &= ~COUNT_SUSPECT;
    count_store(block, word);
    if (count_is_waiting(word))
        counting.has_waiting = true;
    return word & COUNT_LISTED;
}

/* A thread stopped mid-computation gets more rounds, as in a collection: see pieces.h. */
static void run_scan(void *result)
{
    enum skip_reason *failure = result;
    for (int round = 0;; round++) {
        struct world_stop stop;
        *failure = world_stop(&stop);
        if (*failure != SKIP_NONE)
            return;
        if (round == 0)
            each_noted(suspect);
        *failure = list_what_roots_lead_to();
        bool is_last = !stop.mid_computation || round == PIECES_FEWEST_ROUNDS;
        if (is_last && *failure == SKIP_NONE) {
            counting.has_waiting = false;
            each_noted(judge);
        }
        world_resume();
        if (is_last || *failure != SKIP_NONE)
            return;
        world_await_progress();
    }
}

static enum skip_reason stop_and_scan(void)
{
    uint64_t start = clock_now();
    if (collector_bar() != SKIP_NONE)
        return collector_bar();
    if (!heap_lock_all(start + LOCK_PATIENCE))
        return SKIP_THREAD_SILENT;
    enum skip_reason failure = SKIP_NONE, refusal = world_enter(run_scan, &failure);
    heap_unlock_all();
    vector_clear_registers();
    if (refusal != SKIP_NONE)
        return refusal;
    stats_add_pause(clock_now() - start);
    return failure;
}

enum skip_reason waiting_scan(size_t *count)
{
    if (runtime_lock_is_mine())
        return SKIP_DISABLED;
    collector_lock();
    uint64_t signal_mask = signals_block();
    allocated_at_scan = heap_facts.allocated;
    counting.waiting_watched = 0;
    size_t before = set_aside.count;
    enum skip_reason failure = stop_and_scan();
    *count += set_aside.count - before;
    collector_unlock();
    signals_restore(signal_mask);
    return failure;
}
