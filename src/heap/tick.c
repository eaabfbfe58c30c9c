#include "heap/tick.h"

#include "base/options.h"
#include "heap/clear.h"
#include "heap/heap.h"
#include "heap/holes.h"
#include "heap/idle.h"

/* A heap this small has little to give back, so it is looked after seldom. */
#define SMALL_HEAP (8 * MIB)

enum {
    MOST_CALLS_BETWEEN_LOOKS = 64,
    MOST_CALLS_IN_SMALL_HEAP = 4096,
    /* Punching holes takes at most this part of the time since the last tick. */
    HOLES_TIME_DIVISOR = 8,
};

_Atomic uint64_t tick_time;

static _Atomic uint64_t period_end;
static _Atomic size_t period_number;
static _Atomic size_t holes_page; /* 0 if no walk is under way, or a thread is at it */

/* The interval grows while the clock stands still, so that it fits the program's pace. Returns
 * whether it has moved. */
static bool note_look(struct thread_heap *heap, uint64_t now)
{
    uint64_t elapsed = now - heap->last_look;
    size_t most = heap_held() < SMALL_HEAP ? MOST_CALLS_IN_SMALL_HEAP : MOST_CALLS_BETWEEN_LOOKS;
    heap->calls_between_looks =
        elapsed != 0 ? 1 : (uint32_t)min_size(2 * (size_t)heap->calls_between_looks + 1, most);
    heap->calls_before_look = (int32_t)heap->calls_between_looks;
    if (likely(elapsed == 0))
        return false;
    heap->last_look = now;
    clear_earn(heap, (ptrdiff_t)elapsed);
    return true;
}

static void punch_holes(uint64_t time_allowed)
{
    size_t page = atomic_exchange(&holes_page, 0);
    for (uint64_t deadline = clock_now() + time_allowed; page != 0;) {
        holes_punch_unused(&page);
        if (clock_now() >= deadline)
            break;
    }
    if (page != 0)
        holes_page = page;
}

static void pass_time(uint64_t now, uint64_t before)
{
    uint64_t end = period_end;
    if (now >= end &&
        atomic_compare_exchange_strong(&period_end, &end,
                                       now + options.purge_delay_ms * MILLISECOND) &&
        end != 0) {
        idle_end_period(++period_number);
        if (holes_page == 0 && holes_are_likely())
            holes_page = 1;
    }
    if (holes_page != 0)
        punch_holes((now - before) / HOLES_TIME_DIVISOR);
}

/* Returns whether this thread is the first to see it move. */
static bool look_at_clock(void)
{
    uint64_t now = clock_coarse(), before = tick_time;
    bool is_first = now > before && atomic_compare_exchange_strong(&tick_time, &before, now);
    /* A filter that came after start-up might kill for the system calls. */
    bool may_act = memory_takes_advice();
    if (is_first && may_act)
        pass_time(now, before);
    struct thread_heap *heap = this_thread_heap;
    if (thread_heap_attached() && note_look(heap, now) && heap->last_period != period_number &&
        may_act)
        idle_empty_own_bins(period_number);
    return is_first && may_act;
}

void tick_on_allocation(void)
{
    if (look_at_clock())
        heap_poll(0, 0);
}

void tick_on_free(void)
{
    look_at_clock();
}
