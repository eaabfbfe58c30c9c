#include "heap/clear.h"

#include "base/options.h"
#include "heap/backing.h"
#include "heap/sweep.h"
#include "heap/tick.h"
#include "heap/touched.h"
#include "os/clock.h"
#include "os/syscall.h"

#include <string.h>

/* A thread can save up this many nanoseconds, and so bytes. */
#define MOST_SAVED (64 * MILLISECOND)

enum {
    /* A discarded page may fault again, and is charged this many times what that takes. */
    DISCARD_PRICE = 16,
    RECENT_DISCARDS = 256,
    MOST_DISCARDS_IN_A_ROW = 8,
};

/* Large blocks have a ration of their own, since one can overdraw it for long. This is when the
 * thread will have earned what it has spent. */
static __thread uint64_t paid_off_at;

static _Atomic size_t reclaimed_bytes_spent;

static bool ration_allows(size_t bytes)
{
    uint64_t now = tick_time;
    if (paid_off_at <= now + MOST_SAVED) {
        paid_off_at = max_size(paid_off_at, now) + bytes;
        return true;
    }
    if (reclaimed_bytes_spent >= sweep_totals.bytes)
        return options.always_clear;
    reclaimed_bytes_spent += bytes;
    return true;
}

/* A buffer that is reused all the time had better be resident. Races only spoil the count. */
static bool is_reused_often(uintptr_t start)
{
    static _Atomic size_t recent[RECENT_DISCARDS]; /* a page, and below it a count */
    size_t page = page_of(start), index = (page * 0x9e3779b97f4a7c15 >> 32) % RECENT_DISCARDS;
    size_t count = recent[index] >> 8 == page ? (uint8_t)recent[index] : 0;
    if (count < MOST_DISCARDS_IN_A_ROW)
        recent[index] = page << 8 | (count + 1);
    return count == MOST_DISCARDS_IN_A_ROW;
}

static bool may_discard(struct range bytes)
{
    if (range_size(bytes) < LEAST_SPARSE_SLOT || !memory_takes_advice())
        return false;
    const struct span *span = span_at(bytes.start);
    return span->is_giant || (backing_expects_sparse(span) && !is_reused_often(bytes.start));
}

/* Blocks are mostly used from the start. So the first blank page is taken to begin the unused part,
 * and the kernel clears that. Returns whether it did. */
static bool clear_sparse(struct range bytes)
{
    size_t page_size = os_page_size();
    struct range unused = {align_up(bytes.start, page_size), align_down(bytes.end, page_size)};
    while (unused.start < unused.end && !touched_page_is_blank(unused.start))
        unused.start += page_size;
    bool discarded = unused.start < unused.end && memory_discard(unused);
    if (!discarded)
        unused.start = unused.end = bytes.end;
    memset((void *)bytes.start, 0, unused.start - bytes.start);
    memset((void *)unused.end, 0, bytes.end - unused.end);
    return discarded;
}

/* Returns what it cost beyond the bytes themselves. */
static size_t clear(struct range bytes)
{
    size_t pages = min_size(range_size(bytes), MIB) / TOUCH_GRAIN;
    if (may_discard(bytes))
        return clear_sparse(bytes) ? pages * DISCARD_PRICE * memory_fault_cost() : 0;
    memset((void *)bytes.start, 0, range_size(bytes));
    return 0;
}

void *clear_in_big_slot(struct thread_heap *heap, void *start, size_t size)
{
    clear_charge(heap, size + clear((struct range){(uintptr_t)start, (uintptr_t)start + size}));
    return start;
}

void clear_in_block(struct range bytes, bool required)
{
    if (required || range_size(bytes) <= CLEARED_HEAD)
        clear(bytes);
    else if (ration_allows(range_size(bytes)))
        paid_off_at += clear(bytes);
}
