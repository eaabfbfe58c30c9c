/* Runs while the world is stopped.
 *
 * Marking waits on memory, and there are two cures. Where blocks point to their neighbours, a
 * depth-first walk within one span reads memory in order. Where they point anywhere, they are
 * gathered by span (see grey.h), and a batch of them is read at once, with no branch on their
 * contents, so that the misses overlap. A marker keeps walking for as long as walks find something,
 * or it has too few blocks for a batch. */
#include "collect/mark/fast_scan.h"

#include "base/options.h"
#include "collect/mark/grey.h"
#include "heap/heap.h"
#include "heap/touched.h"
#include "os/vector.h"

#include <string.h>

enum {
    BATCH_WORDS = BATCH_BYTES / sizeof(uintptr_t),
    BATCH_ENTRIES = BATCH_BYTES / GRANULE,
    MOST_PREFETCHED = 512,
    FEWEST_MADE_GREY = 16,
    LARGEST_WALKED = 256,
    WALK_DEPTH = 128,
    WALK_LOOKAHEAD = 2048,
    SHORTEST_GOOD_WALK = 4,
    SMALLEST_GOOD_BATCH = 8,
    SHORT_WALKS_BORNE = 8,
    BATCHES_AFTER_BAD_WALK = 4,
};

/* In a small span, a tag makes no difference. */
static ALWAYS_INLINE struct span *ordinary_span(uintptr_t address, struct page_map map,
                                                bool any_unpadded)
{
    struct span *span = map.spans[(address - map.base) >> PAGE_SHIFT];
    if (unlikely(span == NULL || span->kind != SPAN_SMALL))
        return NULL;
    return unlikely(any_unpadded) && (span->has_unpadded || address == span->start) ? NULL : span;
}

/* Where marks lead nowhere. The sweep clears one that lands on a free slot. Live blocks
 * need theirs too: a stopped thread may be in the middle of freeing one. */
static void mark_without_following(struct marker *marker, const uintptr_t *words, size_t count)
{
    struct page_map map = page_map;
    bool any_unpadded = heap_facts.has_unpadded;
    uint8_t mark = mark_plan.mark;
    for (const uintptr_t *next = words; next < words + count; next++) {
        uintptr_t address = without_tag(*next);
        struct span *span = ordinary_span(address, map, any_unpadded);
        if (unlikely(span == NULL)) {
            marker_mark_word(marker, *next);
            continue;
        }
        span_note_marks(span);
        *slot_mark(&span->states[span_slot_index(span, address)]) = mark;
    }
}

/* Whether a slot is marked is a coin toss, so this selects without branching. */
static size_t select_unmarked(struct marker *marker, const uintptr_t *words, size_t count,
                              struct slot_place *selected)
{
    struct page_map map = page_map;
    bool any_unpadded = heap_facts.has_unpadded;
    size_t ordinary = 0, found = 0;
    for (const uintptr_t *next = words; next < words + count; next++) {
        uintptr_t address = without_tag(*next);
        struct span *span = ordinary_span(address, map, any_unpadded);
        if (unlikely(span == NULL)) {
            marker_mark_word(marker, *next);
            continue;
        }
        struct slot_place place = {span, span_slot_index(span, address)};
        __builtin_prefetch(place_mark(place), 1);
        if (count < FEWEST_MADE_GREY) { /* likely to be marked at once */
            __builtin_prefetch(&span->states[place.index]);
            __builtin_prefetch((const void *)address);
        } else {
            __builtin_prefetch(grey_groups(span));
        }
        selected[ordinary++] = place;
    }
    uint8_t mark = mark_plan.mark;
    for (const struct slot_place *next = selected; next < selected + ordinary; next++) {
        struct slot_place place = *next;
        uint8_t present = *place_mark(place);
        selected[found] = place;
        found += (present != mark) & (present != GREY);
    }
    return found;
}

static void mark_at_once(struct marker *marker, const struct slot_place *places, size_t count)
{
    bool has_room = marker_reserve(marker, count);
    uint8_t mark = mark_plan.mark;
    for (const struct slot_place *next = places; next < places + count; next++) {
        /* NOLINTNEXTLINE(clang-analyzer-core.CallAndMessage): select_unmarked set that many */
        struct block block = block_at(next->span, next->index);
        struct range slot = block_slot(block);
        if (unlikely(*block.state != SLOT_LIVE || !has_room || span_may_be_sparse(block.span))) {
            if (block_is_live(block))
                marker_mark(marker, block);
        } else if (likely(*slot_mark(block.state) != mark)) {
            span_note_marks(block.span);
            *slot_mark(block.state) = mark;
            marker_entries(marker)[marker->depth++] = slot;
            marker->counts.marked += range_size(slot);
        }
    }
}

/* Along a list nothing would gather. Three of the places stand for all. */
static bool is_worth_gathering(const struct marker *marker, const struct slot_place *places,
                               size_t count)
{
    if (count < FEWEST_MADE_GREY && grey_spans_queued(marker) == 0)
        return false;
    return !grey_is_warm(marker, places[0]) || !grey_is_warm(marker, places[count / 2]) ||
           !grey_is_warm(marker, places[count - 1]);
}

/* Without their tags, `words` lie under the horizon. */
static void mark_words_found(struct marker *marker, const uintptr_t *words, size_t count)
{
    struct slot_place selected[BATCH_WORDS + 1];
    count = select_unmarked(marker, words, count, selected);
    if (count == 0)
        return;
    if (!is_worth_gathering(marker, selected, count) || !grey_add(marker, selected, count))
        mark_at_once(marker, selected, count);
}

static struct range addresses_of_interest(void)
{
    return (struct range){page_map.base, page_address(page_map.horizon)};
}

static void mark_gathered(struct marker *marker, const uintptr_t *words, size_t count)
{
    if (mark_plan.blocks_are_roots)
        mark_without_following(marker, words, count);
    else if (count > 0)
        mark_words_found(marker, words, count);
}

static void scan_words(struct marker *marker, const struct range *ranges, size_t count)
{
    uintptr_t words[BATCH_WORDS + 1 + GATHER_SLACK];
    size_t found = vector_best()->gather_within(ranges, count, addresses_of_interest(), words);
    mark_gathered(marker, words, found);
}

void fast_scan_run(struct marker *marker, struct range run)
{
    uintptr_t words[BATCH_WORDS + GATHER_SLACK];
    for (; run.start < run.end; run.start += BATCH_BYTES) {
        struct range batch = {run.start, min_size(run.end, run.start + BATCH_BYTES)};
        size_t found = vector_best()->gather_run(batch, addresses_of_interest(), words);
        mark_gathered(marker, words, found);
    }
}

/* One pass for each offset that a pointer may have within a word. */
static NOINLINE void scan_unaligned(struct marker *marker, const struct range *ranges, size_t count)
{
    struct range shifted[BATCH_ENTRIES];
    memcpy(shifted, ranges, count * sizeof *ranges);
    scan_words(marker, shifted, count);
    for (size_t shift = options.align; shift < sizeof(uintptr_t); shift += options.align) {
        for (struct range *range = shifted; range < shifted + count; range++) {
            range->start += options.align;
            range->end += options.align - (shift == options.align ? sizeof(uintptr_t) : 0);
        }
        scan_words(marker, shifted, count);
    }
}

void fast_scan_ranges(struct marker *marker, const struct range *ranges, size_t count)
{
    if (likely(options.align == sizeof(uintptr_t)))
        scan_words(marker, ranges, count);
    else
        scan_unaligned(marker, ranges, count);
}

static bool overlaps(struct range a, struct range b)
{
    return a.start < b.end && a.end > b.start;
}

static ALWAYS_INLINE void prefetch_entry(struct range entry)
{
    uintptr_t end = min_size(entry.end, entry.start + MOST_PREFETCHED);
    for (uintptr_t line = align_down(entry.start, ARCH_CACHE_LINE); line < end;
         line += ARCH_CACHE_LINE)
        __builtin_prefetch((const void *)line);
}

static bool scan_batch(struct marker *marker, struct range avoided)
{
    const struct range *bottom = marker_entries(marker), *top = bottom + marker->depth,
                       *first = top;
    size_t bytes = 0;
    for (; first > bottom && top - first < BATCH_ENTRIES; first--) {
        struct range entry = first[-1];
        if (bytes + range_size(entry) > BATCH_BYTES || (entry.start & ENTRY_TYPED) ||
            entry.start == entry.end || overlaps(entry, avoided))
            break;
        __builtin_prefetch((const void *)entry.start);
        bytes += range_size(entry);
    }
    if (first == top)
        return false;
    for (const struct range *next = first; next > bottom && first - next < top - first; next--)
        prefetch_entry(next[-1]);
    marker->depth = (size_t)(first - bottom);
    marker->counts.scanned += bytes;
    fast_scan_ranges(marker, first, (size_t)(top - first));
    return true;
}

/* Scans `size` bytes at `block`, and the plain blocks of `span` that it leads to by pointers to
 * their starts. Other words are put aside for mark_words_found. Returns the blocks scanned. */
static ALWAYS_INLINE size_t walk(struct marker *marker, struct span *span, uintptr_t block,
                                 size_t size)
{
    uintptr_t pending[WALK_DEPTH + LARGEST_WALKED / sizeof(uintptr_t)], *top = pending;
    uintptr_t others[BATCH_WORDS], *other = others;
    uintptr_t base = page_map.base, reach = page_map.horizon << PAGE_SHIFT;
    uintptr_t start = span->start, length = range_size(span_range(span));
    uint32_t reciprocal = span->reciprocal;
    uint8_t mark = mark_plan.mark;
    size_t blocks = 1;
    for (;; blocks++) {
        __builtin_prefetch((const char *)block + WALK_LOOKAHEAD);
        /* Backwards, so that the first pointer is followed first. */
#pragma GCC unroll 4
        for (size_t offset = size; offset > 0; offset -= sizeof(uintptr_t)) {
            uintptr_t word = *(const uintptr_t *)(block + offset - sizeof word);
            if (without_tag(word) - base >= reach)
                continue;
            uint64_t quotient = (word - start) * reciprocal;
            uint8_t *state = &span->states[quotient >> 32];
            if (word - start >= length || (uint32_t)quotient >= reciprocal || *state != SLOT_LIVE) {
                *other++ = word;
            } else if (*slot_mark(state) != mark) {
                *slot_mark(state) = mark;
                *top++ = word;
            }
        }
        if (top == pending || top > pending + WALK_DEPTH ||
            other > others + BATCH_WORDS - size / sizeof *other)
            break;
        block = *--top;
    }
    marker->counts.scanned += blocks * size;
    marker->counts.marked += (blocks - 1 + (size_t)(top - pending)) * size;
    for (const uintptr_t *left = pending; left < top; left++)
        marker_push(marker, (struct range){*left, *left + size});
    if (other > others)
        mark_words_found(marker, others, (size_t)(other - others));
    return blocks;
}

/* Returns the blocks scanned; 0 if the top entry does not suit a walk. */
static size_t walk_from_top(struct marker *marker, struct range avoided)
{
    struct range entry = marker_entries(marker)[marker->depth - 1];
    struct span *span = span_at(entry.start);
    size_t size = range_size(entry);
    /* In a span with unpadded blocks, or after one, a block's start also ends another block. */
    if (size > LARGEST_WALKED || span == NULL || span->kind != SPAN_SMALL ||
        span->slot_size != size || span->has_unpadded || overlaps(span_range(span), avoided))
        return 0;
    struct span *before = heap_facts.has_unpadded ? span_at(span->start - 1) : NULL;
    if (before && before->has_unpadded)
        return 0;
    marker->depth--;
    span_note_marks(span);
    switch (size) { /* so that the commonest sizes get unrolled loops */
    case 16:
        return walk(marker, span, entry.start, 16);
    case 32:
        return walk(marker, span, entry.start, 32);
    default:
        return walk(marker, span, entry.start, size);
    }
}

bool fast_scan_top(struct marker *marker, struct range avoided)
{
    bool prefers_batch = marker->batches_before_walk > 0 && marker->depth >= SMALLEST_GOOD_BATCH;
    if (prefers_batch || mark_plan.blocks_are_roots || options.align != sizeof(uintptr_t)) {
        marker->batches_before_walk -= marker->batches_before_walk > 0;
        return scan_batch(marker, avoided);
    }
    size_t blocks = walk_from_top(marker, avoided);
    marker->short_walks = blocks < SHORTEST_GOOD_WALK ? marker->short_walks + 1 : 0;
    if (marker->short_walks >= SHORT_WALKS_BORNE)
        marker->batches_before_walk = BATCHES_AFTER_BAD_WALK;
    return blocks > 0 || scan_batch(marker, avoided);
}
