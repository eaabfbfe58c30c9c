/* Runs while the world is stopped. */
#include "collect/mark/typed_scan.h"

#include "heap/fields.h"
#include "heap/heap.h"

enum { BLOCKS_AT_ONCE = 256, MOST_FIELDS = LARGEST_MASKED_SLOT / sizeof(uintptr_t) };

/* The stack has room. The target is fetched beside its state and its mark, not after them. */
static ALWAYS_INLINE void mark_field(struct marker *marker, uintptr_t word, bool any_unpadded)
{
    struct span *span = span_at(word);
    if (likely(span != NULL && span->kind == SPAN_SMALL &&
               span->slot_size <= LARGEST_MASKED_SLOT) &&
        likely(!any_unpadded || (!span->has_unpadded && word != span->start))) {
        __builtin_prefetch((const void *)word);
        struct block block = block_at(span, span_slot_index(span, word));
        if (*slot_mark(block.state) == mark_plan.mark)
            return;
        if (likely(*block.state == (SLOT_LIVE | SLOT_TYPED))) {
            span_note_marks(span);
            *slot_mark(block.state) = mark_plan.mark;
            marker->counts.marked += span->slot_size;
            marker_entries(marker)[marker->depth++] =
                (struct range){block.start | ENTRY_TYPED, block_slot(block).end};
            return;
        }
    }
    marker_mark_word(marker, word);
}

/* A piece of a larger block may be as short. */
static ALWAYS_INLINE bool is_small_typed_block(struct range entry, struct range avoided)
{
    struct range slot = {entry.start - ENTRY_TYPED, entry.end};
    return (entry.start & ENTRY_TYPED) && range_size(slot) <= LARGEST_MASKED_SLOT &&
           span_at(slot.start)->slot_size == range_size(slot) &&
           range_size(range_overlap(slot, avoided)) == 0;
}

bool typed_scan_top(struct marker *marker, struct range avoided)
{
    const struct block_layout *known_layout = NULL;
    size_t known_size = 0, count = 0;
    uint64_t mask = 0;
    bool any_unpadded = heap_facts.has_unpadded;
    if (mark_plan.blocks_are_roots || mark_plan.distrusts_kinds)
        return false;
    for (; count < BLOCKS_AT_ONCE && marker->depth > 0; count++) {
        struct range entry = marker_entries(marker)[marker->depth - 1];
        /* A field may have two targets. */
        if (!is_small_typed_block(entry, avoided) ||
            (marker->depth + 2 * (size_t)MOST_FIELDS) * sizeof entry > marker->stack.size)
            break;
        const uintptr_t *words = (const uintptr_t *)(entry.start - ENTRY_TYPED);
        size_t size = entry.end - (uintptr_t)words;
        const struct block_layout *layout =
            (const void *)(((const uintptr_t *)entry.end)[-1] & ~TRAIT_BITS);
        if (unlikely(layout != known_layout || size != known_size)) {
            if (layout->words == 0)
                break;
            mask = fields_mask(known_layout = layout, known_size = size);
        }
        marker->depth--;
        marker->counts.scanned += size;
        /* Backwards, so that the first pointer is followed first. */
        for (uint64_t left = mask; left != 0; left ^= (uint64_t)1 << highest_bit(left)) {
            if (words[highest_bit(left)] != 0)
                mark_field(marker, words[highest_bit(left)], any_unpadded);
        }
    }
    return count > 0;
}
