/* May run in a signal handler; the counting runs while the world is stopped. */
#include "inspect/check/findings.h"

#include "collect/collector.h"
#include "collect/mark/mark.h"
#include "inspect/audit/audit.h"
#include "inspect/check/lost.h"
#include "inspect/check/lost_graph.h"
#include "inspect/check/retention.h"
#include "inspect/check/stale.h"
#include "inspect/inspect.h"
#include "inspect/records.h"
#include "inspect/sample.h"

enum { BYTES_RANK_BITS = 56 };

static struct table counted = TALLY, merged = TALLY;
static struct vector order = VECTOR_OF(struct ranked, 256 * MIB);
static bool uses_samples, out_of_memory;
static bool has_estimates[WIRE_KIND_COUNT];

struct group findings_describe(struct block block, enum wire_kind kind)
{
    struct group group = {.stack = record_stack(block), .blocks = 1, .bytes = record_size(block)};
    const struct group *estimate = uses_samples ? sample_estimate(block) : NULL;
    if (estimate)
        group = *estimate;
    group.kind = kind;
    group.block_size = group.stack == NO_STACK ? group.bytes : 0;
    return group;
}

static void count(const struct group *part)
{
    has_estimates[part->kind] |= part->is_estimated;
    out_of_memory |= !tally_add(&counted, part);
}

/* A stack can have several names: before and after a fork, or if it is very deep. */
static uintptr_t key_by_frames(struct group group)
{
    uint32_t frames[STACK_DEPTH];
    size_t depth = depot_read(group.stack, frames);
    group.stack = NO_STACK;
    uint64_t hash = group_key(&group);
    for (size_t i = 0; i < depth; i++) {
        hash *= UINT64_C(0x9e3779b97f4a7c15);
        hash = (hash ^ hash >> 32) + frames[i];
    }
    return hash != 0 ? hash : 1;
}

static void count_lost(struct block block, bool is_direct)
{
    struct group part = findings_describe(block, is_direct ? WIRE_DIRECT : WIRE_INDIRECT);
    if (!part.is_estimated || !depot_is_inherited(part.stack))
        count(&part);
    struct wire_lost_block *record = inspection.records ? lost_graph_add(block, is_direct) : NULL;
    if (record)
        record->group = key_by_frames(part), record->bytes = part.bytes;
}

static void count_if_reachable(struct block block, void *unused)
{
    (void)unused;
    if (block_is_marked(block) && !(*block.state & SLOT_QUARANTINED)) {
        struct group part = findings_describe(block, WIRE_REACHABLE);
        count(&part);
    }
}

static void count_all(const struct table *tally)
{
    for (size_t row = 0; row < tally->count; row++)
        count(table_row(tally, row));
}

static void count_history(void)
{
    count_all(audit_hidden());
    count_all(sample_reclaimed());
}

static void merge_and_sort(void)
{
    for (size_t i = 0; i < counted.count; i++) {
        const struct group *group = table_row(&counted, i);
        /* Estimates stand for the blocks that are no samples, too. */
        if (group->is_estimated || !has_estimates[group->kind])
            out_of_memory |= !tally_add_under(&merged, key_by_frames(*group), group);
    }
    uint64_t most_bytes = ((uint64_t)1 << BYTES_RANK_BITS) - 1;
    for (size_t i = 0; i < merged.count; i++) {
        const struct group *group = table_row(&merged, i);
        uint64_t rank = (uint64_t)group->kind << BYTES_RANK_BITS | excess(most_bytes, group->bytes);
        out_of_memory |= !vector_append(&order, &(struct ranked){rank, i}, 1);
    }
    ranked_sort(vector_at(&order, 0), order.count);
}

static void examine(void *context)
{
    const struct check *check = context;
    if (check->wants_history) {
        audit_find_reappeared();
        count_history();
    }
    if (check->wants_peak)
        count_all(sample_peak());
    if (check->wants_lost)
        out_of_memory |= !lost_each(count_lost);
    if (check->wants_reachable)
        block_each(count_if_reachable, NULL);
    merge_and_sort();
    if (check->wants_reachable)
        retention_trace(check->interrupted);
}

enum skip_reason findings_gather(struct check check)
{
    findings_clear();
    uses_samples = check.wants_history;
    stale_parts_exclude(check.interrupted);
    enum skip_reason failure = collector_examine(examine, &check);
    if (failure == SKIP_NONE && out_of_memory)
        failure = SKIP_NO_MEMORY;
    if (failure != SKIP_NONE)
        findings_gather_history();
    return failure;
}

/* Without the lock a count may be stale, but rows stay readable. */
void findings_gather_history(void)
{
    findings_clear();
    count_history();
    merge_and_sort();
}

size_t findings_count(void)
{
    return order.count;
}

const struct group *findings_at(size_t index)
{
    return table_row(&merged, ((const struct ranked *)vector_at(&order, index))->value);
}

void findings_clear(void)
{
    table_clear(&counted);
    table_clear(&merged);
    vector_clear(&order);
    retention_clear();
    lost_graph_clear();
    out_of_memory = false;
    for (size_t kind = 0; kind < WIRE_KIND_COUNT; kind++)
        has_estimates[kind] = false;
}
