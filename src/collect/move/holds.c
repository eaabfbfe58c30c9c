/* Runs while the world is stopped.
 *
 * To a marker, the leaving blocks are unmarked. So the roots and the untyped survivors are scanned
 * once more, and whatever that marks is held: by the very rules that keep blocks alive. */
#include "collect/move/holds.h"

#include "collect/mark/mark.h"
#include "collect/mark/rescan.h"
#include "collect/mark/root_scan.h"
#include "collect/mark/survivors.h"
#include "collect/move/choice.h"
#include "collect/pieces.h"
#include "collect/registry/tracers.h"
#include "collect/registry/weak_links.h"
#include "heap/keep.h"
#include "heap/pages.h"
#include "os/arch/context.h"
#include "roots/threads.h"

/* In bytes, to either side of where a register points. */
enum { REACH_OF_A_REGISTER = 64 };

// NOLINTNEXTLINE(readability-non-const-parameter): a field_visitor
static void hold(uintptr_t *field, void *unused)
{
    (void)unused;
    marker_mark_word(&lead_marker, *field);
}

static ALWAYS_INLINE void hold_unless_it_can_follow(uintptr_t *field, void *unused)
{
    if (unlikely(!word_can_follow(*field)) && heap_may_contain(*field))
        hold(field, unused);
}

static void scan_typed_blocks(struct span *span, size_t group)
{
    uint64_t typed = group_live(span_group(span, group), SLOT_TYPED);
    if (typed != 0)
        typed &=
            group_marked(span, group, mark_plan.mark) | group_marked(span, group, MARK_LEAVING);
    while (typed != 0) {
        struct block block = group_take(span, group, &typed);
        if (block_is_traced(block))
            tracers_scan(&lead_marker, block);
        else
            each_readable_field(block, hold_unless_it_can_follow, NULL);
    }
}

static void hold_fields_near(uintptr_t address)
{
    struct block block;
    if (!block_find(address, &block) || !block_is_live(block) || !(*block.state & SLOT_TYPED))
        return;
    address = align_down(address, sizeof address);
    struct range near = {address - REACH_OF_A_REGISTER, address + REACH_OF_A_REGISTER};
    visit_fields_in(block, irregular_first_regular(range_overlap(near, block_slot(block))), hold,
                    NULL);
}

/* A thread that was stopped mid-computation may be copying a field byte by byte, and its first
 * bytes would not fit the rest after a move. False if the program is known to do that. */
static bool hold_what_may_be_in_pieces(void)
{
    EACH_THREAD (thread) {
        if (thread->state != THREAD_STOPPED || !thread->mid_computation)
            continue;
        if (pieces_were_sighted())
            return false;
        struct range registers = arch_general_registers(thread->context);
        for (uintptr_t at = registers.start; at < registers.end; at += sizeof at)
            hold_fields_near(*(const uintptr_t *)at);
    }
    return true;
}

bool holds_find(void)
{
    mark_plan.skips_typed = true;
    bool is_complete = hold_what_may_be_in_pieces();
    if (is_complete) {
        root_scan();
        weak_links_mark_values();
        weak_links_mark_disguised(word_can_follow);
        rescan_heap();
        EACH_SPAN (span) {
            for (size_t group = 0; span_has_blocks(span) && group < span->groups; group++)
                scan_typed_blocks(span, group);
        }
        mark_drain(NO_DEADLINE);
    }
    mark_plan.skips_typed = false;
    /* The marks were complete before, so such a failure costs only the move. */
    is_complete &= !atomic_exchange(&mark_plan.overflowed, false);
    is_complete &= mark_status.failure == SKIP_NONE;
    mark_status.failure = SKIP_NONE;
    return is_complete;
}
