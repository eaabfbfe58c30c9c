/* Runs while the world is stopped. It cannot be left to the sweep, by when a field's target may
 * have been reclaimed and its slot used again. */
#include "collect/count/backup.h"

#include "collect/count/counts.h"
#include "collect/mark/mark.h"
#include "collect/mark/survivors.h"
#include "heap/pages.h"

/* A survivor that comes to zero is reachable all the same, as by a pointer that was borrowed from
 * the garbage. So it is left for a later cycle. */
// NOLINTNEXTLINE(readability-non-const-parameter): a field_visitor
static ALWAYS_INLINE void release_if_survivor(uintptr_t *field, void *unused)
{
    (void)unused;
    struct block target;
    if (block_find(*field, &target) && block_is_marked(target) && counted_find(*field, &target))
        count_lower(target, LEAVE_AT_ZERO);
}

static void release_in_group(struct span *span, size_t group)
{
    uint64_t typed = group_live(span_group(span, group), SLOT_TYPED);
    uint64_t garbage = typed & ~group_marked(span, group, mark_plan.mark);
    if (garbage == typed)
        side_hints(span_group(span, group))->has_counted = false;
    while (garbage != 0) {
        struct block block = group_take(span, group, &garbage);
        if (!(block_traits(block) & TRAIT_COUNTED) || (*block.state & SLOT_QUARANTINED) ||
            (count_load(block) & COUNT_GONE))
            continue;
        count_store(block, COUNT_GONE);
        each_readable_field(block, release_if_survivor, NULL);
    }
}

void backup_release_fields(void)
{
    if (!counting.is_in_use || mark_plan.blocks_are_roots)
        return;
    EACH_SPAN (span) {
        for (size_t group = 0; span_has_blocks(span) && group < span->groups; group++) {
            if (side_hints(span_group(span, group))->has_counted)
                release_in_group(span, group);
        }
    }
}
