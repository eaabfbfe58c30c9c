#include "collect/pacer.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/mark/root_scan.h"
#include "heap/heap.h"
#include "heap/purge.h"
#include "os/clock.h"
#include "os/lock.h"

#define LEAST_GROWTH (16 * MIB)
#define LEAST_QUARANTINE (8 * MIB)
/* A program that frees, and whose last cycle found no leak, is left alone up to this size... */
#define TRUSTED_SIZE (144 * MIB)
/* ...or until it has run this many times as long as a collection would take. */
#define TRUSTED_TIME_RATIO 200
#define FORCED_SLICE (200 * MICROSECOND)
#define FIRST_COST_PER_MIB (150 * MICROSECOND)

enum { FORCED_MINORS_IN_A_ROW = 7, PATIENT_LAPS = 4, FREES_FOR_TRUST = 12, SLICED_COST_RATIO = 4 };

/* Read without the lock. A stale value only moves a decision to the next poll. */
static struct {
    _Atomic size_t floor, ceiling; /* nothing to decide while the occupied bytes lie between */
    _Atomic size_t allocated;      /* since the last stop; counted only while that matters */
    _Atomic size_t quarantined;    /* since the last cycle began */
} gauges;

static struct {
    size_t base;      /* occupied bytes that survived the last cycle, or fewer if since freed */
    size_t full_base; /* the same for the last full cycle */
    size_t occupied_at_start, occupied_when_marked;
    size_t retry_at; /* after a skip */
    size_t forced_backoff;
    size_t slice_interval;
    size_t memory_limit;
    size_t minors_in_a_row;
    size_t garbage_percent; /* of the growth before the last cycle */
    uint64_t last_end, cost_per_mib, last_cost_per_mib;
    bool productive; /* the last cycle found a fair part of the growth to be garbage */
    bool generational;
} pace = {.memory_limit = SIZE_MAX / 4,
          .cost_per_mib = FIRST_COST_PER_MIB,
          .last_cost_per_mib = FIRST_COST_PER_MIB};

static size_t excess(size_t value, size_t level)
{
    return value - min_size(value, level);
}

bool pacer_wants_attention(size_t allocated, size_t growth)
{
    if (options.collect_every != 0 || cycle.active)
        gauges.allocated += allocated;
    if (cycle.active)
        return pacer_slice_is_due();
    size_t bytes = heap_occupied();
    return bytes + growth >= gauges.ceiling || bytes < gauges.floor || pacer_cycle_is_forced();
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
    return max_size(excess(limit, pace.base) / 2, max_size(pace.base / 16, 256 * KIB));
}

static uint64_t full_cycle_cost(size_t heap_bytes)
{
    return (heap_bytes + root_scan_size()) / MIB * pace.cost_per_mib;
}

/* Slices and minor cycles cost throughput, so a steady heap may overshoot the target a little
 * before it gets them. A growing heap will need them soon in any case. */
static bool full_pause_is_too_long(size_t heap_bytes)
{
    uint64_t tolerated = options.pause_target_ms * MILLISECOND / 10 * (pace.productive ? 13 : 5);
    /* In the protect mode every block is a root, so slices would scan the whole heap twice. */
    return tolerated != 0 && options.mode != MODE_PROTECT &&
           full_cycle_cost(heap_bytes) > tolerated;
}

/* The heap may exceed what the last full cycle found live by three quarters. A sliced cycle starts
 * sooner, since the program goes on allocating; minor ones come sooner still on a big heap. */
static size_t growth_allowed(void)
{
    size_t growth = pace.base * 3 / 4 + root_scan_size() / 2;
    if (pace.generational)
        growth =
            min_size(excess(pace.full_base * 5 / 3, pace.base), max_size(pace.base / 4, 64 * MIB));
    else if (full_pause_is_too_long(pace.base + (pace.productive ? 0 : growth)) &&
             !stats.tracking_problem)
        growth = growth * 2 / 3;
    if (options.mode == MODE_PROTECT)
        growth = max_size(LEAST_QUARANTINE, (pace.base + root_scan_size()) * 2 / 5);
    else
        growth = max_size(LEAST_GROWTH, growth);
    return min_size(growth, growth_within_limit());
}

static bool program_is_trusted(void)
{
    return pace.last_end != 0 && !pace.productive && heap_facts.freeing_activity >= FREES_FOR_TRUST;
}

static bool trusted_program_is_due(size_t bytes, size_t grown)
{
    if (bytes >= max_size(TRUSTED_SIZE, 4 * pace.base) || grown >= growth_within_limit())
        return true;
    uint64_t cost =
        full_cycle_cost(bytes) * (full_pause_is_too_long(bytes) ? SLICED_COST_RATIO : 1);
    return grown >= pace.base && clock_now() - pace.last_end >= TRUSTED_TIME_RATIO * cost;
}

bool pacer_cycle_is_forced(void)
{
    return options.collect_every != 0 &&
           gauges.allocated >= max_size(options.collect_every, pace.forced_backoff);
}

bool pacer_cycle_is_due(size_t growth)
{
    size_t bytes = heap_occupied();
    if (options.mode == MODE_PROTECT) /* only what the program frees can be reclaimed */
        pace.base = excess(bytes, gauges.quarantined);
    pace.base = min_size(pace.base, bytes);
    pace.full_base = min_size(pace.full_base, bytes);
    size_t due_at = max_size(pace.base + growth_allowed(), pace.retry_at);
    gauges.floor = excess(pace.base, max_size(pace.base / 8, LEAST_GROWTH / 4));
    /* The first look comes early: the limits are not known before it. */
    size_t next_look = min_size(due_at, 2 * bytes + 4 * MIB);
    size_t grown = bytes - pace.base;
    gauges.ceiling = max_size(next_look, bytes + max_size(grown / 16, 64 * KIB));
    /* A block about to be allocated is not garbage yet, but it is a reason to look sooner. */
    if (bytes + min_size(growth, grown) < due_at)
        return false;
    return options.mode == MODE_PROTECT || !program_is_trusted() ||
           trusted_program_is_due(bytes, grown);
}

static bool is_wanted(size_t setting, bool pays)
{
    return setting == SWITCH_ON || (setting == SWITCH_AUTO && pays);
}

struct cycle_plan pacer_plan_cycle(void)
{
    size_t expected_garbage = excess(heap_occupied(), pace.base) / 100 * pace.garbage_percent;
    size_t to_mark = heap_occupied() - min_size(heap_occupied(), expected_garbage);
    bool old_has_grown = pace.base >= pace.full_base + max_size(pace.full_base / 3, LEAST_GROWTH) ||
                         growth_within_limit() <= pace.base / 8;
    bool full_is_due = options.generational == SWITCH_ON
                           ? old_has_grown || pace.minors_in_a_row >= FORCED_MINORS_IN_A_ROW
                           : old_has_grown;
    struct cycle_plan plan = {
        .minor = pace.generational && !full_is_due && cycle_marks_are_usable(),
        .incremental = is_wanted(options.incremental, full_pause_is_too_long(to_mark)),
        .arms_first = !pace.productive && !program_is_trusted(),
        .sweeps = true,
    };
    plan.tracked = plan.minor || plan.incremental;
    return plan;
}

bool pacer_slice_is_due(void)
{
    return gauges.allocated >= pace.slice_interval;
}

/* A cycle must end. Its slices lengthen while attempts at the last one fail, and without bound once
 * the heap has doubled. */
uint64_t pacer_slice_budget(void)
{
    if (heap_occupied() > 2 * pace.occupied_at_start + LEAST_GROWTH)
        return NO_DEADLINE;
    uint64_t budget = options.pause_target_ms * MILLISECOND / 4;
    if (options.incremental == SWITCH_ON || budget == 0)
        budget = FORCED_SLICE;
    for (size_t lap = PATIENT_LAPS; lap < cycle.setbacks / SETBACKS_PER_LAP && budget < SECOND;
         lap++)
        budget += budget / 4;
    return budget;
}

void pacer_note_start(void)
{
    pace.occupied_at_start = heap_occupied();
    gauges.allocated = gauges.quarantined = 0;
}

/* Marking has to outrun allocation, and may have to scan each new block twice. */
void pacer_note_slice(void)
{
    pace.slice_interval = max_size(cycle.scanned_in_last_stop / 6, 128 * KIB);
    if (options.collect_every != 0)
        pace.slice_interval = min_size(pace.slice_interval, options.collect_every / 8);
    gauges.allocated = 0;
}

void pacer_note_marked(void)
{
    pace.occupied_when_marked = heap_occupied();
    pacer_forget_skips();
    pace.minors_in_a_row = cycle.plan.minor ? pace.minors_in_a_row + 1 : 0;
    gauges.allocated = 0;
    bool traced = cycle.tracing_time != 0;
    size_t mib = ((traced ? cycle.traced_bytes : pace.base) + root_scan_size()) / MIB;
    uint64_t cost = (traced ? cycle.tracing_time : cycle.total_pause) / max_size(mib, 1);
    if (cycle.sliced) /* each slice starts with cold caches and new helpers */
        cost = cost * 2 / 3;
    if (cycle.plan.minor || mib < 8)
        return;
    /* One slow cycle may only have been unlucky. */
    pace.cost_per_mib = min_size(cost, pace.last_cost_per_mib);
    pace.last_cost_per_mib = cost;
}

void pacer_note_swept(size_t reclaimed_bytes)
{
    size_t grown = excess(pace.occupied_when_marked, pace.base);
    pace.productive = reclaimed_bytes >= grown / 8 && reclaimed_bytes > 0;
    pace.last_end = clock_now();
    pace.garbage_percent = min_size(100, reclaimed_bytes / (grown / 100 + 1));
    pace.base = excess(pace.occupied_when_marked, reclaimed_bytes);
    if (!cycle.plan.minor)
        pace.full_base = pace.base;
    else if (!pace.productive) /* a heap that only grows has little old garbage to look for */
        pace.full_base += grown / 2;
    /* Young blocks on reused pages would each cost a write fault in the modes that wait on frees.
     */
    bool minors_pay =
        !program_is_trusted() && options.mode == MODE_COLLECT && full_pause_is_too_long(pace.base);
    pace.generational = is_wanted(options.generational, minors_pay) && !stats.tracking_problem;
    /* Tracking would split them, and faulting one in can be a stall of its own. */
    heap_grow_by_huge_pages(!pace.generational);
    purge_settings.reserve = pace.productive ? growth_allowed() : 0;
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

bool pacer_wants_tracking(void)
{
    return pace.generational ||
           is_wanted(options.incremental,
                     !program_is_trusted() && full_pause_is_too_long(pace.base));
}
