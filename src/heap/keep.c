#include "heap/keep.h"

#include "base/bitmap.h"
#include "heap/free_runs.h"

void heap_keep_block(struct block block)
{
    size_t page = page_of(block.span->start);
    block_change_flags(block, SLOT_KEPT, 0);
    /* A collection may come in between; the caller's own pointer keeps the block through it. */
    if (!bitmap_test(page_map.kept, page))
        __atomic_fetch_or(&page_map.kept[page / 64], (uint64_t)1 << (page % 64), __ATOMIC_SEQ_CST);
    __asm__ volatile("" : : "r"(block.start));
}

void heap_keep_until_freed(uintptr_t word)
{
    struct block block;
    uintptr_t address = without_tag(word);
    if (block_find(address, &block) && block_is_live(block))
        heap_keep_block(block);
    if (block_find(address - 1, &block) && block_is_live(block) && (*block.state & SLOT_UNPADDED))
        heap_keep_block(block);
}

static bool visit_kept_in(struct span *span, void (*visit)(struct block block))
{
    bool any = false;
    for (size_t group = 0; group < span->groups; group++) {
        for (uint64_t kept = group_live(span_group(span, group), SLOT_KEPT); kept;
             kept &= kept - 1) {
            visit(block_at(span, group * GROUP_SLOTS + lowest_bit(kept)));
            any = true;
        }
    }
    return any;
}

void heap_each_kept(void (*visit)(struct block block))
{
    struct range pages = {0, min_size(free_frontier, page_map.horizon)}; /* the heap may be empty */
    for (; (pages.start = bitmap_find(page_map.kept, pages, true)) < pages.end; pages.start++) {
        struct span *span = page_map.spans[pages.start];
        bool begins_here = span && span_has_blocks(span) && page_of(span->start) == pages.start;
        if (!begins_here || !visit_kept_in(span, visit))
            bitmap_fill(page_map.kept, (struct range){pages.start, pages.start + 1}, false);
    }
}
