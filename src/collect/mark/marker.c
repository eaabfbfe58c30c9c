/* Runs while the world is stopped. */
#include "collect/mark/marker.h"

#include "base/assert.h"
#include "base/options.h"
#include "collect/mark/fast_scan.h"
#include "collect/mark/grey.h"
#include "collect/mark/irregular.h"
#include "collect/mark/root_copy.h"
#include "collect/mark/target.h"
#include "collect/mark/touch_survey.h"
#include "collect/mark/typed_scan.h"
#include "collect/registry/tracers.h"
#include "heap/blacklist.h"
#include "heap/fields.h"
#include "heap/touched.h"
#include "os/lock.h"

#include <string.h>

#define KEPT_MEMORY (256 * KIB)

enum { LONGEST_PIECE = 8 * BATCH_BYTES };

struct mark_plan mark_plan;

bool marker_reserve(struct marker *marker, size_t more)
{
    size_t needed = (marker->depth + more) * sizeof(struct range);
    if (likely(needed <= marker->stack.size))
        return true;
    marker->stack.limit = MARK_STACK_LIMIT;
    if (region_grow(&marker->stack, 2 * needed) || region_grow(&marker->stack, needed))
        return true;
    mark_plan.overflowed = true;
    return false;
}

void marker_push(struct marker *marker, struct range entry)
{
    if (marker_reserve(marker, 1))
        marker_entries(marker)[marker->depth++] = entry;
}

void marker_hand_over(struct marker *list, struct range entry)
{
    static struct lock lock;
    lock_acquire(&lock);
    marker_push(list, entry);
    lock_release(&lock);
}

static void push_touched(struct marker *marker, struct block block, struct range part,
                         uintptr_t typed)
{
    if (!span_may_be_sparse(block.span) || (typed && block_is_traced(block))) {
        marker_push(marker, (struct range){part.start | typed, part.end});
        return;
    }
    for (struct range run; range_size(run = touched_find(part, false)) > 0; part.start = run.end)
        marker_push(marker,
                    (struct range){run.start | typed, min_size(run.end + overhang(), part.end)});
}

void marker_push_block(struct marker *marker, struct block block, struct range part)
{
    part = range_overlap(block_slot(block), part);
    if ((*block.state & SLOT_TYPED) && likely(!mark_plan.skips_typed))
        push_touched(marker, block, part, ENTRY_TYPED);
    if (!(*block.state & (SLOT_POINTER_FREE | SLOT_TYPED)) || unlikely(mark_plan.distrusts_kinds))
        push_touched(marker, block, part, 0);
}

/* Two markers may both find the mark missing. The block is then scanned twice, harmlessly. */
void marker_mark(struct marker *marker, struct block block)
{
    if (unlikely(mark_plan.records)) {
        root_copy_add_word(block.start);
        return;
    }
    if (*slot_mark(block.state) == mark_plan.mark)
        return;
    *slot_mark(block.state) = mark_plan.mark;
    span_note_marks(block.span);
    marker->counts.marked += block.span->slot_size;
    if (mark_plan.blocks_are_roots)
        return;
    if (unlikely(*block.state & SLOT_WATCHED) && mark_plan.newly_watched)
        marker_hand_over(mark_plan.newly_watched, block_slot(block));
    if (span_may_be_sparse(block.span))
        touch_count_unused(block, &marker->counts);
    marker_push_block(marker, block, block_slot(block));
}

void marker_mark_word(struct marker *marker, uintptr_t word)
{
    uintptr_t address = without_tag(word);
    if (page_of(address) >= page_map.horizon)
        return;
    struct span *span = span_at(address);
    if ((span == NULL || !span_has_blocks(span)) && word == address) /* or noise would fill it */
        blacklist_add(page_of(address));
    struct block targets[MOST_TARGETS];
    for (size_t count = targets_of(word, targets); count > 0; count--)
        marker_mark(marker, targets[count - 1]);
}

static void scan_slowly(struct marker *marker, struct range words)
{
    for (uintptr_t at = words.start; at + sizeof at <= words.end; at += options.align) {
        uintptr_t word;
        memcpy(&word, (const void *)at, sizeof word);
        if (page_of(without_tag(word)) < page_map.horizon)
            marker_mark_word(marker, word);
    }
}

static void scan(struct marker *marker, struct range words)
{
    if (unlikely(mark_plan.records)) {
        root_copy_add_words(words);
        return;
    }
    marker->counts.scanned += range_size(words);
    if (!options.interior) {
        scan_slowly(marker, words);
        return;
    }
    if (overhang() == 0 && (range_size(words) >= LONGEST_PIECE || mark_plan.blocks_are_roots)) {
        fast_scan_run(marker, words);
        return;
    }
    for (; words.start < words.end; words.start += BATCH_BYTES) {
        uintptr_t end = min_size(words.end, words.start + BATCH_BYTES + overhang());
        fast_scan_ranges(marker, &(struct range){words.start, end}, 1);
    }
}

void marker_scan(struct marker *marker, struct range words)
{
    scan(marker, words);
    grey_take(marker, SIZE_MAX);
}

static void scan_typed(struct marker *marker, struct block block, struct range part)
{
    marker->counts.scanned += range_size(part);
    struct fields fields = fields_in(block, part);
    for (const uintptr_t *field; (field = fields_next(&fields)) != NULL;)
        marker_mark_word(marker, *field);
}

/* Scans the start of any entry, and queues the rest again. */
static void work_on_entry(struct marker *marker, struct range entry)
{
    uintptr_t typed = entry.start & ENTRY_TYPED;
    entry.start -= typed;
    struct block block; /* the program may have freed it since it was queued */
    if (typed &&
        !(block_find(entry.start, &block) && block_is_live(block) && (*block.state & SLOT_TYPED)))
        return;
    if (typed && block_is_traced(block)) {
        tracers_scan(marker, block);
        return;
    }
    struct range part = irregular_first_regular(entry);
    uintptr_t next = min_size(part.end, part.start + LONGEST_PIECE);
    if (next < entry.end)
        marker_push(marker, (struct range){next | typed, entry.end});
    part.end = min_size(part.end, next + overhang());
    if (typed)
        scan_typed(marker, block, part);
    else
        scan(marker, part);
}

void marker_work(struct marker *marker, size_t bytes)
{
    size_t goal = marker->counts.scanned + bytes;
    struct range avoided = irregular_extent();
    while (marker_has_work(marker) && marker->counts.scanned < goal) {
        if (marker->depth == 0)
            grey_take(marker, BATCH_BYTES);
        else if (!options.interior ||
                 !(fast_scan_top(marker, avoided) || typed_scan_top(marker, avoided)))
            work_on_entry(marker, marker_entries(marker)[--marker->depth]);
    }
}

void marker_trim(struct marker *marker)
{
    CHECK(!marker_has_work(marker));
    marker->grey.first = marker->grey.end = 0;
    region_discard(&marker->stack, KEPT_MEMORY);
    region_discard(&marker->grey.memory, KEPT_MEMORY);
}
