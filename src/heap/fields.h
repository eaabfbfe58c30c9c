/* Going through the pointer fields of a typed block. */
#pragma once

#include "base/bitmap.h"
#include "heap/block.h"

struct fields {
    const struct block_layout *layout;
    uintptr_t *next, *end;
    size_t place; /* of `next`, in the layout */
};

/* Those that lie in `part`, which is word-aligned and starts in the slot. A traced block has none.
 */
static ALWAYS_INLINE struct fields fields_in(struct block block, struct range part)
{
    const struct block_layout *layout = block_layout_of(block);
    uintptr_t end = min_size(part.end, (uintptr_t)block_layout_field(block));
    struct fields fields = {layout, (uintptr_t *)part.start, (uintptr_t *)end,
                            (part.start - block.start) / sizeof(uintptr_t)};
    if (unlikely(layout->words == 0))
        fields.end = fields.next;
    else if (fields.place >= layout->words)
        fields.place %= layout->words;
    return fields;
}

/* NULL at the end. */
static ALWAYS_INLINE uintptr_t *fields_next(struct fields *fields)
{
    while (fields->next < fields->end) {
        uintptr_t *word = fields->next++;
        bool is_field = bitmap_test(fields->layout->pointers, fields->place);
        fields->place = fields->place + 1 == fields->layout->words ? 0 : fields->place + 1;
        if (is_field)
            return word;
    }
    return NULL;
}

enum { LARGEST_MASKED_SLOT = 64 * sizeof(uintptr_t) };

/* A bit for each pointer field in a slot of at most that size. */
static inline uint64_t fields_mask(const struct block_layout *layout, size_t slot_size)
{
    size_t words = slot_size / sizeof(uintptr_t) - 1;
    uint64_t mask = layout->words != 0 ? layout->pointers[0] : 0;
    for (size_t covered = layout->words; mask != 0 && covered < words; covered *= 2)
        mask |= mask << covered;
    return mask & (((uint64_t)1 << words) - 1);
}
