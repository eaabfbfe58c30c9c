#include "collect/planner.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/history.h"
#include "heap/backing.h"
#include "heap/heap.h"
#include "os/clock.h"

#define FORCED_SLICE (200 * MICROSECOND)

enum { FORCED_MINORS_IN_A_ROW = 7, PATIENT_LAPS = 4 };

static bool generational;

/* Slices and minor cycles cost throughput, mostly in page faults. So a steady heap may overshoot
 * the target before it gets them, and the more so where faults are dear. */
static uint64_t steady_pause_tolerated(void)
{
    return options.pause_target_ms * MILLISECOND / 10 * (backing_faults_are_dear() ? 20 : 13);
}

static bool full_pause_exceeds(uint64_t tolerated, size_t heap_bytes)
{
    /* In the protect mode every block is a root, so slices would scan the whole heap twice. */
    return tolerated != 0 && options.mode != MODE_PROTECT &&
           history_full_cycle_cost(heap_bytes) > tolerated;
}

static bool has_outgrown_one_pause(void)
{
    return full_pause_exceeds(steady_pause_tolerated(), history.base);
}

/* A growing heap is sliced sooner: it may well have more to mark than expected. */
static bool full_pause_is_too_long(size_t heap_bytes)
{
    return full_pause_exceeds(history.productive ? steady_pause_tolerated()
                                                 : options.pause_target_ms * MILLISECOND / 2,
                              heap_bytes);
}

bool planner_would_slice(size_t heap_bytes)
{
    return full_pause_is_too_long(heap_bytes) && !stats.tracking_problem;
}

bool planner_is_generational(void)
{
    return generational;
}

static bool is_wanted(size_t setting, bool pays)
{
    return setting == SWITCH_ON || (setting == SWITCH_AUTO && pays);
}

static bool has_grown_by(size_t size, size_t growth)
{
    return history.base >= size + max_size(growth, LEAST_GROWTH);
}

/* A heap that only grows has little old garbage to look for, but may have begun to make some. */
static bool full_cycle_is_due(void)
{
    return has_grown_by(history.presumed_live, history.presumed_live / 3) ||
           has_grown_by(history.full_base, history.full_base) ||
           (options.generational == SWITCH_ON && history.minors_in_a_row >= FORCED_MINORS_IN_A_ROW);
}

/* Not where options force cycles, which is to test them. */
static bool census_would_do(void)
{
    return history_shows_no_leak() && !generational && options.collect_every == 0 &&
           options.incremental == SWITCH_AUTO;
}

struct cycle_plan planner_plan_cycle(bool memory_is_short)
{
    size_t occupied = heap_occupied(), grown = excess(occupied, history.base);
    size_t to_mark = occupied - grown / 100 * history.garbage_percent;
    struct cycle_plan plan = {
        .minor =
            generational && !memory_is_short && !full_cycle_is_due() && cycle_marks_are_usable(),
        .incremental = is_wanted(options.incremental, full_pause_is_too_long(to_mark)),
        .sweeps = true,
    };
    plan.tracked = plan.minor || plan.incremental;
    /* Where a hypervisor shadows the page tables, a helper's processor must catch up with every
     * page that was armed. It starts milliseconds late, and costs more than it marks. */
    plan.alone = plan.incremental && generational && options.parallel == SWITCH_AUTO &&
                 backing_faults_are_dear();
    if (!memory_is_short && census_would_do()) {
        plan.census_bytes = occupied - history_garbage_worth_having(grown);
        plan.one_pause_bytes = history_bytes_marked_in(steady_pause_tolerated());
    }
    return plan;
}

/* Slices lengthen while attempts at the last one fail. */
uint64_t planner_slice_budget(void)
{
    uint64_t budget = options.pause_target_ms * MILLISECOND / 4;
    if (options.incremental == SWITCH_ON || budget == 0)
        budget = FORCED_SLICE;
    for (size_t lap = PATIENT_LAPS; lap < cycle.setbacks / SETBACKS_PER_LAP && budget < SECOND;
         lap++)
        budget += budget / 4;
    return budget;
}

static bool tracking_pays(void)
{
    return !history_trusts_program() && has_outgrown_one_pause();
}

bool planner_wants_tracking(void)
{
    return generational || is_wanted(options.incremental, tracking_pays());
}

void planner_reconsider(void)
{
    /* Where frees wait, young blocks on reused pages would each cost a write fault. */
    bool minors_pay = options.mode == MODE_COLLECT && tracking_pays();
    generational = is_wanted(options.generational, minors_pay) && !stats.tracking_problem;
    /* Tracking would split them, and faulting one in can be a stall of its own. */
    heap_allow_huge_pages(!generational);
}
