#include "collect/quarantine.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/pacer.h"
#include "heap/large.h"
#include "heap/small.h"
#include "heap/sweep.h"
#include "os/syscall.h"

#include <string.h>

/* Below this, writing zeros is cheaper than a system call and the page faults that follow. From
 * here on glibc unmaps a freed block, so a program may have left guards or other mappings in it. */
#define DISCARD_SIZE (128 * KIB)
#define REPORT_SIZE (64 * KIB)

/* The pacer is told ahead, since a thread may end at any time, in steps that start small. */
static __thread struct {
    uint32_t credit, step; /* at most REPORT_SIZE */
} reported;

static _Atomic size_t held; /* since the last collection */

void quarantine_note_collection(void)
{
    held = 0;
}

/* Relaxed: an old answer only moves the moment at which protection ends or resumes. */
static ALWAYS_INLINE bool is_full(void)
{
    return unlikely(options.max_quarantine != 0) && held >= options.max_quarantine &&
           __atomic_load_n(&stats.stopped_by, __ATOMIC_RELAXED) != SKIP_NONE;
}

static NOINLINE void report_ahead(size_t size)
{
    reported.step = min_size(REPORT_SIZE, reported.step + size + reported.step / 4);
    reported.credit += max_size(size, reported.step) - size;
    held += max_size(size, reported.step);
    pacer_note_quarantined(max_size(size, reported.step));
}

static ALWAYS_INLINE void count(size_t size)
{
    if (likely(reported.credit >= size))
        reported.credit -= size;
    else
        report_ahead(size);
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

static ALWAYS_INLINE void erase(struct span *span, void *block)
{
    size_t size = span->slot_size;
    if (size <= 4 * (size_t)GRANULE) { /* four stores that may overlap, in place of a call */
        size_t last = size - GRANULE;
        memset(block, 0, GRANULE);
        memset((char *)block + min_size(GRANULE, last), 0, GRANULE);
        memset((char *)block + min_size(2 * (size_t)GRANULE, last), 0, GRANULE);
        memset((char *)block + last, 0, GRANULE);
    } else if (size < DISCARD_SIZE) {
        memset(block, 0, size);
    } else {
        erase_large((struct range){(uintptr_t)block, (uintptr_t)block + size});
    }
    hold_in_register(block); /* or a collection could hand it out half erased */
    count(size);
}

bool quarantine_add(struct block block)
{
    bool erases = options.mode == MODE_PROTECT;
    /* The last marks say nothing about a block that was not yet freed. */
    if (erases && unlikely(sweep_is_due(block.span)))
        sweep_now(block.span);
    uint8_t state = *block.state;
    if (unlikely((state & (SLOT_LIVE | SLOT_QUARANTINED)) != SLOT_LIVE))
        return false;
    if (erases && is_full()) {
        stats.unprotected_frees++;
        return block_free(block);
    }
    /* Not atomic: two frees in the same instant both come to this, and do no harm. */
    *block.state =
        (state | SLOT_QUARANTINED) & ~(SLOT_KEPT | SLOT_WATCHED | (erases ? SLOT_TYPED : 0));
    if (unlikely(block.span->is_altered))
        large_restore_protection(block.span);
    if (!erases)
        return true;
    erase(block.span, (void *)block.start);
    return true;
}

static ALWAYS_INLINE bool find_plain(void *address, struct span **span, uint8_t **state)
{
    *span = span_at((uintptr_t)address);
    return likely(*span != NULL && (*span)->kind == SPAN_SMALL &&
                  small_find_plain(*span, address, state) && !sweep_is_due(*span) && !is_full());
}

bool quarantine_try_protect(void *address)
{
    struct span *span;
    uint8_t *state;
    if (!find_plain(address, &span, &state))
        return false;
    *state = SLOT_LIVE | SLOT_QUARANTINED;
    erase(span, address);
    return true;
}

void *quarantine_try_resize(void *address, size_t size)
{
    struct span *span;
    uint8_t *state;
    if (!find_plain(address, &span, &state))
        return NULL;
    if (small_slot_suits(span->slot_size, size))
        return address;
    void *moved = small_try_allocate(size, false);
    if (likely(moved != NULL)) {
        memcpy(moved, address, min_size(size, span->slot_size));
        *state = SLOT_LIVE | SLOT_QUARANTINED;
        erase(span, address);
    }
    return moved;
}
