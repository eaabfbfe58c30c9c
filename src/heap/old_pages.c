#include "heap/old_pages.h"

#include "base/bitmap.h"
#include "os/syscall.h"

enum { MOST_SPARED_PER_SURVIVOR = 2 };

/* The slots that lie on a kernel page, wholly or in part. */
static struct range slots_on_page(const struct span *span, uintptr_t page)
{
    struct range part =
        range_overlap(span_range(span), (struct range){page, page + os_page_size()});
    return (struct range){min_size(span_slot_index(span, part.start), span->slots),
                          min_size(span_slot_index(span, part.end - 1) + 1, span->slots)};
}

size_t old_pages_find_spared(const struct span *span, const struct slot_bits *bits,
                             uint64_t *spared)
{
    uint64_t survivors[SPAN_MAX_SLOTS / GROUP_SLOTS], any_garbage = 0;
    size_t survivor_count = 0, spared_count = 0;
    for (size_t group = 0; group < span->groups; group++) {
        survivors[group] = bits[group].live & bits[group].marked;
        survivor_count += count_bits(survivors[group]);
        any_garbage |= bits[group].live & ~bits[group].marked;
        spared[group] = 0;
    }
    if (survivor_count == 0 || any_garbage == 0)
        return 0;
    size_t page_size = os_page_size();
    for (uintptr_t page = align_down(span->start, page_size); page < span_range(span).end;
         page += page_size) {
        struct range slots = slots_on_page(span, page);
        if (bitmap_find(survivors, slots, true) != slots.end)
            bitmap_fill(spared, slots, true);
    }
    for (size_t group = 0; group < span->groups; group++) {
        spared[group] &= bits[group].live & ~bits[group].marked;
        spared_count += count_bits(spared[group]);
    }
    return spared_count <= MOST_SPARED_PER_SURVIVOR * survivor_count ? spared_count : 0;
}
