#include "collect/history.h"

#include "base/options.h"
#include "collect/cycle.h"
#include "collect/mark/root_scan.h"
#include "heap/heap.h"
#include "os/clock.h"

#define FIRST_COST_PER_MIB (150 * MICROSECOND)

enum { FREES_FOR_TRUST = 12, FEWEST_MIB_TIMED = 8 };

struct history history;

static uint64_t cost_per_mib = FIRST_COST_PER_MIB, last_cost_per_mib = FIRST_COST_PER_MIB;
static bool has_swept;

uint64_t history_full_cycle_cost(size_t heap_bytes)
{
    return (heap_bytes + root_scan_size()) / MIB * cost_per_mib;
}

size_t history_bytes_marked_in(uint64_t time)
{
    return excess(time / max_size(cost_per_mib, 1) * MIB, root_scan_size());
}

bool history_shows_no_leak(void)
{
    return has_swept && !history.productive;
}

bool history_trusts_program(void)
{
    return history_shows_no_leak() && heap_facts.freeing_activity >= FREES_FOR_TRUST;
}

void history_note_size(size_t occupied, size_t quarantined)
{
    if (history.marked_at == 0)
        history.marked_at = clock_now();
    if (options.mode == MODE_PROTECT) /* only what the program frees can be reclaimed */
        history.base = excess(occupied, quarantined);
    history.base = min_size(history.base, occupied);
    history.full_base = min_size(history.full_base, occupied);
    history.presumed_live = min_size(history.presumed_live, occupied);
}

void history_note_start(void)
{
    history.at_start = heap_occupied();
    history.high_water = max_size(history.high_water, history.at_start);
}

static void note_cost(void)
{
    bool traced = cycle.tracing_time != 0;
    size_t mib = ((traced ? cycle.traced_bytes : history.base) + root_scan_size()) / MIB;
    if (mib < FEWEST_MIB_TIMED)
        return;
    uint64_t cost = (traced ? cycle.tracing_time : cycle.total_pause) / mib;
    if (cycle.sliced) /* each slice starts with cold caches and new helpers */
        cost = cost * 4 / 5;
    /* One slow cycle may only have been unlucky. */
    cost_per_mib = min_size(cost, last_cost_per_mib);
    last_cost_per_mib = cost;
}

void history_note_marked(void)
{
    history.when_marked = heap_occupied();
    history.marked_at = clock_now();
    history.minors_in_a_row = cycle.plan.minor ? history.minors_in_a_row + 1 : 0;
    /* A census may have marked large blocks that it never came to scan. */
    if (!cycle.plan.minor && (cycle.has_traced || !cycle.census))
        note_cost();
}

void history_note_swept(size_t reclaimed_bytes, size_t spared_bytes)
{
    size_t grown = excess(history.when_marked, history.base);
    has_swept = true;
    size_t garbage = reclaimed_bytes + spared_bytes;
    history.productive = garbage >= history_garbage_worth_having(grown) && garbage > 0;
    history.garbage_percent = min_size(100, garbage / (grown / 100 + 1));
    history.base = excess(history.when_marked, reclaimed_bytes);
    if (!cycle.plan.minor)
        history.presumed_live = history.full_base = history.base;
    else if (!history.productive)
        history.presumed_live += grown;
}
