/* Runs while the world is stopped. */
#include "collect/mark/marker.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "collect/mark/irregular.h"
#include "collect/mark/target.h"
#include "collect/mark/verify.h"
#include "heap/blacklist.h"
#include "heap/heap.h"
#include "os/vector.h"

#include <string.h>

enum {
    CHUNK_BYTES = 2048, /* the most that is scanned between two checks for room on the stack */
    PREFETCH_DEPTH = 8,
    ROOM_PER_CHUNK = CHUNK_BYTES / sizeof(uintptr_t) + PREFETCH_DEPTH + 2,
    MOST_SPARSE = 256,
};

#define STACK_LIMIT (16 * GIB)

struct mark_plan mark_plan;

static struct {
    _Atomic size_t count;
    size_t pages[MOST_SPARSE]; /* not addresses, which would be roots here */
} sparse;

bool marker_reserve(struct marker *marker, size_t more)
{
    size_t needed = (marker->depth + more) * sizeof(struct range);
    if (likely(needed <= marker->stack.size))
        return true;
    marker->stack.limit = STACK_LIMIT;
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

void marker_push_block(struct marker *marker, struct block block, struct range part)
{
    if (*block.state & SLOT_POINTER_FREE)
        return;
    part = range_overlap(block_slot(block), part);
    part.start |= *block.state & SLOT_TYPED ? ENTRY_TYPED : 0;
    marker_push(marker, part);
}

static bool set_aside_as_sparse(struct block block)
{
    if (block.span->slot_size < SPARSE_BLOCK_SIZE ||
        (*block.state & (SLOT_POINTER_FREE | SLOT_TYPED)))
        return false;
    size_t index = sparse.count++;
    if (index < MOST_SPARSE)
        sparse.pages[index] = page_of(block.start);
    return index < MOST_SPARSE;
}

bool marker_take_sparse(struct range *slot)
{
    for (sparse.count = min_size(sparse.count, MOST_SPARSE); sparse.count > 0;) {
        struct block block; /* the program may have freed it since */
        if (block_find(page_address(sparse.pages[--sparse.count]), &block)) {
            *slot = block_slot(block);
            return true;
        }
    }
    return false;
}

/* Two markers may both find the mark missing. The block is then scanned twice, harmlessly. */
void marker_mark(struct marker *marker, struct block block)
{
    if (*slot_mark(block.state) == mark_plan.mark)
        return;
    *slot_mark(block.state) = mark_plan.mark;
    if (!block.span->has_marks)
        block.span->has_marks = true;
    marker->marked_bytes += block.span->slot_size;
    if (!mark_plan.blocks_are_roots && !set_aside_as_sparse(block))
        marker_push_block(marker, block, block_slot(block));
}

/* Handles any word under any options. */
static NOINLINE void mark_word_slowly(struct marker *marker, uintptr_t word)
{
    uintptr_t address = without_tag(word);
    if (page_of(address) >= page_map.horizon)
        return;
    struct span *span = span_at(address);
    if (span == NULL || !span_has_blocks(span))
        blacklist_add(page_of(address));
    struct block targets[MOST_TARGETS];
    for (size_t count = targets_of(word, targets); count > 0; count--) {
        if (!mark_plan.verifying || verify_target(address, targets[count - 1]))
            marker_mark(marker, targets[count - 1]);
    }
    if (options.verify && !mark_plan.verifying)
        verify_note_word(address);
}

static void scan_slowly(struct marker *marker, struct range words)
{
    for (uintptr_t at = words.start; at + sizeof at <= words.end; at += options.align) {
        uintptr_t word;
        memcpy(&word, (const void *)at, sizeof word);
        if (page_of(without_tag(word)) < page_map.horizon)
            mark_word_slowly(marker, word);
    }
}

/* What the fast loops keep in registers. Stores of mark bytes may alias anything else. */
struct hot {
    struct marker *marker;
    struct range *top;
    size_t marked_bytes;
    uintptr_t base;
    size_t horizon;
    struct span **spans;
    uint8_t mark;
    bool any_unpadded;
};

static ALWAYS_INLINE struct hot hot_load(struct marker *marker)
{
    return (struct hot){.marker = marker,
                        .top = marker_entries(marker) + marker->depth,
                        .base = page_map.base,
                        .horizon = page_map.horizon,
                        .spans = page_map.spans,
                        .mark = mark_plan.mark,
                        .any_unpadded = heap_facts.has_unpadded};
}

static ALWAYS_INLINE void hot_save(struct hot *hot)
{
    hot->marker->depth = (size_t)(hot->top - marker_entries(hot->marker));
    hot->marker->marked_bytes += hot->marked_bytes;
    hot->marked_bytes = 0;
}

/* The slow form may push one entry more than the fast form has room for, so it renews the room. */
static ALWAYS_INLINE void mark_unusual_word(struct hot *hot, uintptr_t word)
{
    hot_save(hot);
    mark_word_slowly(hot->marker, word);
    if (!marker_reserve(hot->marker, ROOM_PER_CHUNK))
        hot->marker->depth /= 2; /* the overflow is noted, so entries may be dropped */
    hot->top = marker_entries(hot->marker) + hot->marker->depth;
}

static ALWAYS_INLINE void mark_word(struct hot *hot, uintptr_t word, bool blocks_are_roots)
{
    uintptr_t address = without_tag(word);
    size_t page = (address - hot->base) >> PAGE_SHIFT;
    if (page >= hot->horizon)
        return;
    struct span *span = hot->spans[page];
    if (unlikely(span == NULL || span->kind != SPAN_SMALL ||
                 (hot->any_unpadded && (span->has_unpadded || address == span->start)))) {
        mark_unusual_word(hot, word);
        return;
    }
    size_t index = span_slot_index(span, address);
    uint8_t *state = &span->states[index], *mark = slot_mark(state);
    if (!blocks_are_roots && (*mark == hot->mark || !(*state & SLOT_LIVE)))
        return;
    if (!blocks_are_roots && unlikely(*state & (SLOT_POINTER_FREE | SLOT_TYPED))) {
        mark_unusual_word(hot, word);
        return;
    }
    size_t size = span->slot_size;
    uintptr_t start = span->start + index * size;
    if (unlikely(!span->has_marks))
        span->has_marks = true;
    *mark = hot->mark; /* the sweep clears one that lands on a free slot */
    if (!blocks_are_roots) {
        hot->marked_bytes += size;
        *hot->top++ = (struct range){start, start + size};
    }
}

/* From the last word to the first, so that the stack yields targets in the order of the words. */
static ALWAYS_INLINE void scan_chunk(struct hot *hot, struct range chunk, bool blocks_are_roots)
{
    const uintptr_t *first = (const uintptr_t *)chunk.start, *end = (const uintptr_t *)chunk.end;
    if (unlikely(end - first >= VECTOR_WORDS)) {
        struct range heap = {hot->base, hot->base + (hot->horizon << PAGE_SHIFT)};
        for (const struct vector_routines *vector = vector_best(); end - first >= VECTOR_WORDS;
             first += VECTOR_WORDS) {
            __builtin_prefetch((const char *)first + CHUNK_BYTES);
            for (uint64_t hits = vector->words_within(first, heap); hits != 0; hits &= hits - 1)
                mark_word(hot, first[lowest_bit(hits)], blocks_are_roots);
        }
    }
    while (end > first)
        mark_word(hot, *--end, blocks_are_roots);
}

static bool fast_form_applies(void)
{
    return options.interior && options.align == sizeof(uintptr_t) && !options.verify;
}

void marker_scan(struct marker *marker, struct range words)
{
    marker->scanned_bytes += range_size(words);
    if (!fast_form_applies()) {
        scan_slowly(marker, words);
        return;
    }
    while (words.start < words.end) {
        if (!marker_reserve(marker, ROOM_PER_CHUNK)) {
            scan_slowly(marker, words);
            return;
        }
        struct range chunk = {words.start, min_size(words.end, words.start + CHUNK_BYTES)};
        struct hot hot = hot_load(marker);
        if (mark_plan.blocks_are_roots)
            scan_chunk(&hot, chunk, true);
        else
            scan_chunk(&hot, chunk, false);
        hot_save(&hot);
        words.start = chunk.end;
    }
}

static void scan_typed(struct marker *marker, struct range part)
{
    struct block block; /* the program may have freed it since it was queued */
    if (!block_find(part.start, &block) || !block_is_live(block) || !(*block.state & SLOT_TYPED))
        return;
    const struct block_layout *layout = *block_layout_field(block);
    part.end = min_size(part.end, (uintptr_t)block_layout_field(block));
    size_t field = (part.start - block.start) / sizeof(uintptr_t) % layout->words;
    for (uintptr_t at = part.start; at < part.end; at += sizeof at) {
        if (bitmap_test(layout->pointers, field))
            mark_word_slowly(marker, *(const uintptr_t *)at);
        field = field + 1 == layout->words ? 0 : field + 1;
    }
}

/* Scans the start of any entry, and queues the rest again. */
static void work_on_entry(struct marker *marker, struct range entry)
{
    uintptr_t typed = entry.start & ENTRY_TYPED;
    entry.start -= typed;
    entry.end = min_size(entry.end, region_range(&heap_region).end);
    struct range part = irregular_first_regular(entry);
    uintptr_t next = min_size(part.end, part.start + 8 * (size_t)CHUNK_BYTES);
    if (next < entry.end)
        marker_push(marker, (struct range){next | typed, entry.end});
    /* An unaligned pointer may lie across the cut. */
    part.end = min_size(part.end, next + (options.align < sizeof next ? sizeof next : 0));
    if (typed) {
        marker->scanned_bytes += range_size(part);
        scan_typed(marker, part);
    } else {
        marker_scan(marker, part);
    }
}

/* Entries wait in a short queue between the stack and their scan, while their memory is fetched.
 * Returns at an entry that needs work_on_entry, leaving it on top. */
static NOINLINE void work_on_small_entries(struct marker *marker, size_t bytes)
{
    struct range queue[PREFETCH_DEPTH], avoided = irregular_extent();
    size_t in = 0, out = 0, scanned = 0;
    struct hot hot = hot_load(marker);
    const struct range *bottom = marker_entries(marker);
    const struct range *full = bottom + marker->stack.size / sizeof *bottom - ROOM_PER_CHUNK;
    while (scanned < bytes && hot.top <= full) {
        while (in - out < PREFETCH_DEPTH && hot.top > bottom) {
            struct range entry = *--hot.top;
            __builtin_prefetch((const void *)entry.start);
            queue[in++ % PREFETCH_DEPTH] = entry;
        }
        if (in == out)
            break;
        struct range entry = queue[out % PREFETCH_DEPTH];
        if (unlikely(range_size(entry) > CHUNK_BYTES || (entry.start & ENTRY_TYPED) ||
                     (entry.start < avoided.end && entry.end > avoided.start)))
            break;
        out++;
        scanned += range_size(entry);
        scan_chunk(&hot, entry, false);
    }
    while (in > out)
        *hot.top++ = queue[--in % PREFETCH_DEPTH];
    hot_save(&hot);
    marker->scanned_bytes += scanned;
}

void marker_work(struct marker *marker, size_t bytes)
{
    size_t goal = marker->scanned_bytes + bytes;
    bool fast = fast_form_applies() && !mark_plan.blocks_are_roots;
    while (marker->depth > 0 && marker->scanned_bytes < goal) {
        if (fast && marker_reserve(marker, ROOM_PER_CHUNK))
            work_on_small_entries(marker, goal - marker->scanned_bytes);
        if (marker->depth > 0)
            work_on_entry(marker, marker_entries(marker)[--marker->depth]);
    }
}
