#include "collect/quarantine.h"

#include "base/options.h"
#include "collect/pacer.h"
#include "heap/large.h"
#include "heap/small.h"
#include "heap/sweep.h"
#include "os/syscall.h"

#include <string.h>

/* Below this, writing zeros is cheaper than a system call and the page faults that follow. */
#define DISCARD_SIZE (128 * KIB)
#define REPORT_SIZE (64 * KIB)

/* The pacer is told ahead, since a thread may end at any time, in steps that start small. */
static __thread struct {
    size_t credit, step;
} reported;

static void count(size_t size)
{
    if (unlikely(reported.credit < size)) {
        reported.step = min_size(REPORT_SIZE, reported.step + size + reported.step / 4);
        reported.credit += max_size(size, reported.step);
        pacer_note_quarantined(max_size(size, reported.step));
    }
    reported.credit -= size;
}

static NOINLINE void erase_large(struct range slot)
{
    size_t page_size = os_page_size();
    struct range pages = {align_up(slot.start, page_size), align_down(slot.end, page_size)};
    if (!memory_discard(pages))
        pages.end = pages.start;
    memset((void *)slot.start, 0, pages.start - slot.start);
    memset((void *)pages.end, 0, slot.end - pages.end);
}

bool quarantine_add(struct span *span, uint8_t *state_byte, void *address)
{
    struct block block = {span, state_byte, (uintptr_t)address};
    size_t size = block.span->slot_size;
    bool erases = options.mode == MODE_PROTECT;
    /* The last marks say nothing about a block that was not yet freed. */
    if (erases && unlikely(sweep_is_due(block.span)))
        sweep_now(block.span);
    uint8_t state = *block.state;
    if (unlikely((state & (SLOT_LIVE | SLOT_QUARANTINED)) != SLOT_LIVE))
        return false;
    /* Not atomic: two frees in the same instant both come to this, and do no harm. */
    *block.state =
        (state | SLOT_QUARANTINED) & ~(SLOT_KEPT | SLOT_WATCHED | (erases ? SLOT_TYPED : 0));
    if (unlikely(block.span->reprotected))
        large_restore_protection(block.span);
    if (!erases)
        return true;

    if (unlikely(!block.span->has_young))
        block.span->has_young = true;
    if (unlikely(size >= DISCARD_SIZE))
        erase_large(block_slot(block));
    else
        memset((void *)block.start, 0, size);
    hold_in_register((void *)block.start); /* or a collection could hand it out half erased */
    count(size);
    return true;
}
