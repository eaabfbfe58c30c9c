#include "collect/pacer.h"

#include "base/options.h"
#include "collect/cycle.h"
#include "collect/history.h"
#include "collect/mark/root_scan.h"
#include "collect/planner.h"
#include "heap/heap.h"
#include "os/clock.h"

/* A program that frees, and whose last cycle found no leak, is left alone up to this size... */
#define TRUSTED_SIZE (144 * MIB)
/* ...or until it has run this many times as long as a collection would take. */
#define TRUSTED_TIME_RATIO 200
#define LEAST_QUARANTINE (4 * MIB)
#define LEAST_FORCED_CYCLE (8 * MIB)
/* A pause has a fixed cost too: about that of reading this much. */
#define PAUSE_OVERHEAD (8 * MIB)

enum {
    SLICED_COST_RATIO = 4,
    /* The quarantine's share of memory is this many times the pauses' share of time. */
    MEMORY_FOR_TIME = 6,
};

/* Read without the lock. A stale value only moves a decision to the next poll. */
static struct {
    _Atomic size_t floor, ceiling; /* nothing to decide while the occupied bytes lie between */
    _Atomic size_t allocated;      /* since the last stop; counted only while that matters */
    _Atomic size_t quarantined;    /* since the last cycle began */
    _Atomic size_t quarantine_ceiling;
    _Atomic uint64_t next_slice_time;
} gauges;

static struct {
    size_t retry_at; /* after a skip */
    size_t forced_backoff;
    size_t slice_interval;
    size_t allocated_in_cycle; /* up to its last stop */
    size_t memory_limit;
} pace = {.memory_limit = SIZE_MAX / 4};

bool pacer_wants_attention(size_t allocated, size_t growth)
{
    if (options.collect_every != 0 || cycle.active)
        gauges.allocated += allocated;
    if (cycle.active)
        return pacer_slice_is_due();
    size_t bytes = heap_occupied();
    return bytes + growth >= gauges.ceiling || bytes < gauges.floor ||
           gauges.quarantined > gauges.quarantine_ceiling || pacer_cycle_is_forced();
}

void pacer_note_quarantined(size_t bytes)
{
    gauges.quarantined += bytes;
}

void pacer_reconsider(void)
{
    gauges.ceiling = 0;
}

void pacer_set_memory_limit(size_t bytes)
{
    pace.memory_limit = bytes;
}

/* Near a limit, half of the room that is left, but never so little that it thrashes. */
static size_t growth_within_limit(void)
{
    size_t limit = pace.memory_limit - pace.memory_limit / 4;
    if (options.max_heap != 0)
        limit = min_size(limit, options.max_heap - options.max_heap / 8);
    return max_size(excess(limit, history.base) / 2, max_size(history.base / 16, 256 * KIB));
}

bool pacer_memory_is_short(void)
{
    return growth_within_limit() <= history.base / 8;
}

/* From a tenth of what a cycle reads to all of it, as the program frees slowly or fast. Room that
 * the heap has needed before adds nothing to its peak, so more of that may fill. */
static size_t quarantine_allowed(void)
{
    size_t work = history.base + PAUSE_OVERHEAD + root_scan_size();
    uint64_t cost = history_full_cycle_cost(history.base + PAUSE_OVERHEAD);
    size_t percent = cost * 100 * MEMORY_FOR_TIME / (clock_now() - history.marked_at + 1);
    size_t share = work / 100 * max_size(10, min_size(percent, 100));
    size_t room = min_size(excess(history.high_water / 16 * 15, history.base), 3 * work);
    return max_size(max_size(share, room), LEAST_QUARANTINE);
}

/* The heap may exceed what the last full cycle found live by three quarters. A sliced cycle starts
 * sooner, since the program goes on allocating; minor ones come sooner still on a big heap. */
static size_t garbage_allowed(void)
{
    size_t base = history.base, growth = base * 3 / 4 + root_scan_size() / 2;
    if (planner_is_generational())
        growth =
            min_size(excess(history.presumed_live * 5 / 3, base), max_size(base / 8, 64 * MIB));
    else if (planner_would_slice(base + (history.productive ? 0 : growth)))
        growth = growth * 2 / 3;
    return max_size(LEAST_GROWTH, growth);
}

static size_t growth_allowed(void)
{
    return min_size(options.mode == MODE_PROTECT ? quarantine_allowed() : garbage_allowed(),
                    growth_within_limit());
}

static bool trusted_program_is_due(size_t bytes, size_t grown)
{
    if (bytes >= max_size(TRUSTED_SIZE, 4 * history.base) || grown >= growth_within_limit())
        return true;
    uint64_t cost =
        history_full_cycle_cost(bytes) * (planner_would_slice(bytes) ? SLICED_COST_RATIO : 1);
    return grown >= history.base && clock_now() - history.marked_at >= TRUSTED_TIME_RATIO * cost;
}

bool pacer_cycle_is_forced(void)
{
    return options.collect_every != 0 &&
           gauges.allocated >= max_size(options.collect_every, pace.forced_backoff);
}

bool pacer_cycle_is_due(size_t growth)
{
    size_t bytes = heap_occupied(), quarantined = gauges.quarantined;
    history_note_size(bytes, quarantined);
    size_t due_at = max_size(history.base + growth_allowed(), pace.retry_at);
    gauges.floor = excess(history.base, max_size(history.base / 8, LEAST_GROWTH / 4));
    gauges.quarantine_ceiling = quarantined + max_size(MIB, history.base / 32);
    /* The first look comes early: the limits are not known before it. */
    size_t next_look = min_size(due_at, 2 * bytes + 4 * MIB);
    size_t grown = bytes - history.base;
    gauges.ceiling = max_size(next_look, bytes + max_size(grown / 16, 64 * KIB));
    /* A block about to be allocated is not garbage yet, but it is a reason to look sooner. */
    if (bytes + min_size(growth, grown) < due_at)
        return false;
    return options.mode == MODE_PROTECT || !history_trusts_program() ||
           trusted_program_is_due(bytes, grown);
}

bool pacer_slice_is_due(void)
{
    return gauges.allocated >= pace.slice_interval || clock_now() >= gauges.next_slice_time;
}

/* A cycle must end: before the heap has doubled, and a forced one about when the next is due. */
bool pacer_cycle_is_overdue(void)
{
    size_t allocated = pace.allocated_in_cycle + gauges.allocated;
    return heap_occupied() > 2 * history.at_start + LEAST_GROWTH ||
           (options.collect_every != 0 &&
            allocated >= max_size(options.collect_every, LEAST_FORCED_CYCLE));
}

void pacer_note_start(void)
{
    pace.allocated_in_cycle = 0;
    history_note_start();
    gauges.allocated = gauges.quarantined = gauges.quarantine_ceiling = 0;
}

/* Marking has to outrun allocation, and may have to scan each new block twice. Nor does it wait
 * long for a program that allocates slowly: each page written meanwhile costs a fault and a rescan.
 */
void pacer_note_slice(void)
{
    gauges.next_slice_time = clock_now() + cycle.last_pause;
    pace.slice_interval = max_size(cycle.scanned_in_last_stop / 6, 128 * KIB);
    if (options.collect_every != 0)
        pace.slice_interval = min_size(pace.slice_interval, options.collect_every / 8);
    pace.allocated_in_cycle += atomic_exchange(&gauges.allocated, 0);
}

void pacer_note_marked(void)
{
    history_note_marked();
    pacer_forget_skips();
    gauges.allocated = 0;
    if (options.mode == MODE_PROTECT) /* until the sweep has shown how much can go */
        heap_set_reserve(history.when_marked);
}

void pacer_note_swept(size_t reclaimed_bytes, size_t spared_bytes)
{
    history_note_swept(reclaimed_bytes, spared_bytes);
    planner_reconsider();
    heap_set_reserve(history.productive ? growth_allowed() : 0);
    pacer_reconsider();
}

void pacer_note_skip(void)
{
    size_t bytes = heap_occupied();
    pace.retry_at = bytes + max_size(bytes / 2, LEAST_GROWTH);
    pace.forced_backoff = 2 * max_size(pace.forced_backoff, options.collect_every);
    gauges.allocated = 0;
    pacer_reconsider();
}

void pacer_forget_skips(void)
{
    pace.retry_at = pace.forced_backoff = 0;
    pacer_reconsider();
}
