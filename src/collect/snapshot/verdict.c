#include "collect/snapshot/verdict.h"

#include "base/bitmap.h"
#include "collect/mark/mark.h"
#include "collect/registry/judgement.h"
#include "heap/blacklist.h"
#include "heap/free_log.h"
#include "heap/locking.h"
#include "heap/pages.h"

enum { ENTRIES_PREPARED_AT_ONCE = 256 };
enum { HEAP_PER_TABLE = 8 }; /* in bytes that take about as long to go through */

/* Without a span: `groups` has a bit for each page from `page` on that stray words point to. */
struct entry {
    struct span *span;
    size_t page;
    uint64_t groups;  /* that have garbage */
    uint64_t partial; /* those of them that have something else too */
    uint64_t slots[]; /* for each of the latter */
};

static struct region shared = {.limit = SPAN_POOL_LIMIT / 4, .is_shared = true};
static const struct entry *next_to_prepare, *next_to_apply;

struct verdict *verdict(void)
{
    return (struct verdict *)shared.start;
}

static struct entry *first_entry(void)
{
    return (struct entry *)(verdict() + 1);
}

static struct entry *end_of_list(void)
{
    return (struct entry *)((uint64_t *)first_entry() + verdict()->words);
}

static const struct entry *entry_after(const struct entry *entry)
{
    return (const struct entry *)(entry->slots + count_bits(entry->partial));
}

static uint64_t garbage_in(const struct entry *entry, size_t group)
{
    uint64_t bit = (uint64_t)1 << group;
    return entry->partial & bit ? entry->slots[count_bits(entry->partial & (bit - 1))] : UINT64_MAX;
}

/* An entry takes at most a quarter of its span's descriptor, which is half of the span's tables. */
bool verdict_open(void)
{
    size_t entries = page_counts.table_bytes / 8 + page_map.horizon / 64 * sizeof(struct entry);
    if (!region_grow(&shared, sizeof(struct verdict) + sizeof(struct entry) + entries) ||
        !free_log_open() || !judgement_open())
        return false;
    next_to_prepare = next_to_apply = first_entry();
    return true;
}

void verdict_close(void)
{
    free_log_close();
    judgement_close();
    if (shared.size > 0)
        region_shrink(&shared, 0);
}

static void commit(const struct entry *entry)
{
    if (entry->groups != 0)
        verdict()->words +=
            (size_t)((const uint64_t *)entry_after(entry) - (const uint64_t *)entry);
}

static void list_garbage(struct span *span)
{
    struct entry *entry = end_of_list();
    *entry = (struct entry){span, page_of(span->start), 0, 0};
    uint8_t flags = mark_plan.blocks_are_roots ? SLOT_QUARANTINED : 0;
    for (size_t group = 0, count = 0; group < span->groups; group++) {
        const uint8_t *states = span_group(span, group);
        uint64_t garbage = group_live(states, flags);
        if (garbage != 0)
            garbage &= ~group_equal(slot_mark(states), mark_plan.mark);
        entry->groups |= (uint64_t)(garbage != 0) << group;
        if (garbage != 0 && garbage != UINT64_MAX) {
            entry->partial |= (uint64_t)1 << group;
            entry->slots[count++] = garbage;
        }
    }
    commit(entry);
}

void verdict_write(void)
{
    for (size_t page = 0; page < page_map.horizon; page += 64) {
        struct entry *entry = end_of_list();
        *entry =
            (struct entry){NULL, page, group_equal(page_map.blacklist + page, blacklist_stamp), 0};
        commit(entry);
    }
    EACH_SPAN (span) {
        if (span_has_blocks(span))
            list_garbage(span);
    }
}

static bool span_still_exists(const struct entry *entry)
{
    return page_map.spans[entry->page] == entry->span && span_has_blocks(entry->span);
}

static uintptr_t find_doubtful(const struct entry *entry)
{
    if (!span_still_exists(entry))
        return page_address(entry->page);
    for (uint64_t groups = entry->groups; groups != 0; groups &= groups - 1) {
        size_t group = lowest_bit(groups);
        const uint8_t *states = span_group(entry->span, group);
        uint64_t doubtful =
            garbage_in(entry, group) &
            (group_equal(slot_mark(states), mark_plan.mark) | free_log_of_group(states));
        if (doubtful != 0)
            return span_slot_address(entry->span, group * GROUP_SLOTS + lowest_bit(doubtful));
    }
    return 0;
}

uintptr_t verdict_find_doubtful(void)
{
    uintptr_t block = 0;
    for (const struct entry *entry = first_entry(); block == 0 && entry < end_of_list();
         entry = entry_after(entry))
        block = entry->span ? find_doubtful(entry) : 0;
    return block;
}

/* Every mark is zero meanwhile. */
bool verdict_prepare_marks(void)
{
    const struct entry *entry = next_to_prepare;
    for (size_t left = ENTRIES_PREPARED_AT_ONCE; left > 0 && entry < end_of_list(); left--) {
        if (entry->span)
            *(volatile uint8_t *)slot_mark(span_group(entry->span, lowest_bit(entry->groups))) = 0;
        entry = entry_after(entry);
    }
    next_to_prepare = entry;
    return entry < end_of_list();
}

/* False if the program has freed one of the blocks, and so had hidden a pointer to it. */
static bool condemn(const struct entry *entry)
{
    struct span *span = entry->span;
    if (!span_still_exists(entry))
        return false;
    span->has_marks = true;
    for (uint64_t groups = entry->groups; groups != 0; groups &= groups - 1) {
        size_t group = lowest_bit(groups);
        group_store(slot_mark(span_group(span, group)), garbage_in(entry, group), CONDEMNED);
    }
    atomic_thread_fence(memory_order_seq_cst); /* a free logs its slot, and then reads its mark */
    for (uint64_t groups = entry->groups; groups != 0; groups &= groups - 1) {
        size_t group = lowest_bit(groups);
        if (garbage_in(entry, group) & free_log_of_group(span_group(span, group)))
            return false;
    }
    return true;
}

static bool apply(const struct entry *entry)
{
    if (entry->span)
        return condemn(entry);
    for (uint64_t pages = entry->groups; pages != 0; pages &= pages - 1)
        blacklist_add(entry->page + lowest_bit(pages));
    return true;
}

enum application verdict_apply(size_t bytes)
{
    const struct entry *entry = next_to_apply;
    size_t rows_bytes = bytes / HEAP_PER_TABLE;
    bool is_sound = true;
    heap_lock(&page_lock);
    for (; is_sound && bytes > 0 && entry < end_of_list(); entry = entry_after(entry)) {
        is_sound = apply(entry);
        bytes = excess(bytes, entry->span ? range_size(span_range(entry->span)) : PAGE_BYTES);
    }
    heap_unlock(&page_lock);
    next_to_apply = entry;
    if (!is_sound)
        return APPLIED_TO_FREED_BLOCK;
    if (entry < end_of_list() || judgement_prepare(rows_bytes))
        return APPLIED_SOME;
    return APPLIED_ALL;
}
