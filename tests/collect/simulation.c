#include "simulation.h"

#include "os/clock.h"

#include <stdlib.h>

#define PAGE (4 * KIB)
#define FIXED_PAUSE (200 * MICROSECOND)
/* Small blocks reach the collector in batches. */
#define LEAST_STEP (256 * KIB)

struct cycle {
    bool is_active, is_remarking;
    struct cycle_plan plan;
    struct progress progress;
    size_t garbage_at_start, reachable_at_start;
    size_t to_trace, to_remark, dirty_before;
};

struct world {
    struct machine machine;
    const struct options *settings;
    size_t reachable, garbage, old_garbage;
    /* Since the last full cycle began, unless the heap has been smaller: what can be known. */
    size_t most_reachable;
    size_t armed, dirty; /* bytes of pages */
    uint64_t unbilled_faults;
    bool has_freed;
    struct history past;
    struct cycle cycle;
    struct result result;
};

static size_t random_size(unsigned *seed, size_t least, unsigned doublings)
{
    size_t size = least << rand_r(seed) % (doublings + 1);
    return size + size / 100 * (rand_r(seed) % 100);
}

struct program simulation_random_program(unsigned seed)
{
    struct program program;
    size_t scale = random_size(&seed, 2 * MIB, 9);
    for (struct stretch *part = program.stretches; part < program.stretches + STRETCHES; part++) {
        static const unsigned leaks[] = {0, 0, 5, 50, 100, 100};
        *part = (struct stretch){
            .bytes = random_size(&seed, scale, 3),
            .block_size = rand_r(&seed) % 3 ? 64 : random_size(&seed, scale / 1024, 7),
            .reachable = scale / 100 * (rand_r(&seed) % 101),
            .leaked_percent = leaks[rand_r(&seed) % COUNT_OF(leaks)],
            .time_per_mib = random_size(&seed, 300 * MICROSECOND, 7),
            .pages_written_per_mib = rand_r(&seed) % 2 ? 0 : random_size(&seed, 1, 13),
        };
    }
    return program;
}

static size_t heap_size(const struct world *world)
{
    return world->reachable + world->garbage + world->old_garbage;
}

static struct measurements measure(const struct world *world, size_t request)
{
    size_t size = heap_size(world);
    return (struct measurements){
        .heap = {size, size, size, size},
        .request = request,
        .memory_limit = world->machine.memory,
        .time = world->result.time + 1,
        .fault_cost = world->machine.fault_cost,
        .has_freed = world->has_freed,
        .past = world->past,
    };
}

static uint64_t time_for(size_t bytes, uint64_t time_per_mib)
{
    return (uint64_t)((double)bytes / MIB * (double)time_per_mib);
}

static void start_cycle(struct world *world, struct cycle_plan plan)
{
    bool is_minor = plan.minor && world->armed > 0;
    world->cycle = (struct cycle){
        .is_active = true,
        .plan = plan,
        .progress = {.kind = is_minor ? CYCLE_MINOR : CYCLE_FULL,
                     .lowest = measure(world, 0).heap,
                     .has_barrier = plan.early_barrier},
        .is_remarking = is_minor,
        .garbage_at_start = world->garbage,
        .reachable_at_start = world->reachable,
        .to_trace = is_minor ? 0 : world->reachable,
        .to_remark = is_minor ? world->dirty : 0,
        .dirty_before = SIZE_MAX,
    };
}

/* Whatever became garbage during the cycle was marked. A minor one misses that of old blocks. */
static void end_cycle(struct world *world)
{
    struct progress *done = &world->cycle.progress;
    bool is_minor = done->kind == CYCLE_MINOR, is_census = done->kind == CYCLE_CENSUS;
    done->latest = measure(world, 0).heap;
    size_t found = is_census ? 0 : world->cycle.garbage_at_start;
    world->garbage -= found;
    if (!is_minor)
        world->most_reachable = max_size(world->cycle.reachable_at_start, world->reachable);
    done->marked = world->reachable + (is_census ? 0 : world->garbage);
    size_t young = world->result.cycles % 3 == 0 ? 0 : found - found / 8; /* at times, none is */
    size_t reclaimed = is_minor ? young : found + world->old_garbage;
    world->old_garbage = world->old_garbage + found - reclaimed;
    struct measurements now = measure(world, 0);
    world->past = policy_learn(&now, &world->cycle.plan, done, reclaimed, world->settings);
    world->armed = world->past.keeps_barrier && done->has_barrier ? world->reachable : 0;
    world->dirty = 0;
    world->cycle.is_active = world->has_freed = false;
    world->result.cycles++;
    world->result.sliced_cycles += done->total_pause > done->last_pause;
    world->result.minor_cycles += is_minor;
}

static uint64_t work_off(size_t *bytes, uint64_t cost_per_mib, uint64_t time)
{
    uint64_t needed = time_for(*bytes, cost_per_mib);
    *bytes = needed <= time ? 0 : *bytes - (size_t)((double)*bytes * (double)time / (double)needed);
    return min_size(needed, time);
}

/* These return whether marking is complete. */

static bool trace(struct world *world, uint64_t time, uint64_t *pause)
{
    struct cycle *cycle = &world->cycle;
    size_t left = cycle->to_trace;
    uint64_t spent = work_off(&cycle->to_trace, world->machine.cost_per_mib, time);
    *pause += spent;
    cycle->progress.tracing_time += spent;
    cycle->progress.traced += left - cycle->to_trace;
    if (cycle->to_trace > 0)
        return false;
    if (cycle->progress.total_pause == 0)
        return true;
    cycle->progress.marked = cycle->progress.traced;
    if (cycle->plan.may_be_census && time != POLICY_FINISH &&
        policy_census_will_do(&cycle->progress)) {
        cycle->progress.kind = CYCLE_CENSUS;
        return true;
    }
    cycle->is_remarking = true;
    cycle->to_remark = world->reachable;
    return false;
}

static bool remark(struct world *world, uint64_t time, uint64_t *pause)
{
    struct cycle *cycle = &world->cycle;
    bool arms = time != POLICY_FINISH && world->armed < world->reachable;
    uint64_t arming_per_mib = arms ? MIB / PAGE * world->machine.fault_cost / 8 : 0;
    size_t left = cycle->to_remark;
    *pause += work_off(&cycle->to_remark, world->machine.cost_per_mib + arming_per_mib, time);
    if (arms)
        world->armed = min_size(world->armed + left - cycle->to_remark, world->reachable);
    cycle->progress.has_barrier |= time != POLICY_FINISH;
    if (cycle->to_remark > 0)
        return false;
    uint64_t last_lap = time_for(world->dirty, world->machine.cost_per_mib);
    if (last_lap <= excess(time, *pause)) {
        *pause += last_lap;
        return true;
    }
    cycle->progress.has_stalled = world->dirty >= cycle->dirty_before / 4 * 3;
    cycle->to_remark = cycle->dirty_before = world->dirty;
    world->dirty = 0;
    return false;
}

static void stop(struct world *world, uint64_t time)
{
    struct cycle *cycle = &world->cycle;
    struct progress *progress = &cycle->progress;
    uint64_t pause = FIXED_PAUSE;
    bool was_tracing = !cycle->is_remarking;
    bool is_complete = was_tracing && trace(world, time, &pause);
    if (!is_complete && (!was_tracing || time == POLICY_FINISH))
        is_complete = remark(world, time, &pause);
    world->result.time += pause;
    world->result.longest_pause = max_size(world->result.longest_pause, pause);
    progress->stopped_at = world->result.time;
    progress->last_pause = pause;
    progress->total_pause += pause;
    progress->needs_barrier = progress->has_barrier || cycle->is_remarking;
    if (cycle->progress.has_barrier)
        progress->barrier_cost += world->unbilled_faults + (was_tracing ? 0 : pause);
    world->unbilled_faults = 0;
    if (is_complete)
        end_cycle(world);
}

static void poll(struct world *world, size_t request)
{
    if (!world->cycle.is_active) {
        struct measurements now = measure(world, request);
        now.past = world->past = policy_follow(&now, world->settings);
        struct decision decision = policy_decide(&now, world->settings);
        if (!decision.is_due)
            return;
        start_cycle(world, decision.plan);
    }
    struct cycle *cycle = &world->cycle;
    struct heap_sizes heap = measure(world, 0).heap;
    cycle->progress.lowest = policy_lowest(cycle->progress.lowest, heap);
    size_t growth = policy_growth(heap, cycle->progress.lowest) + request;
    uint64_t time = policy_assist(&cycle->plan, &cycle->progress, growth, world->result.time);
    if (time == POLICY_WAIT)
        return;
    cycle->progress.paid_growth = growth;
    stop(world, time);
}

/* A write faults if its page is armed and still clean. */
static void write_pages(struct world *world, size_t pages)
{
    size_t clean = excess(world->armed, world->dirty);
    double share = (double)clean / (double)max_size(world->reachable, 1);
    size_t faults = min_size((size_t)((double)pages * share), clean / PAGE);
    world->dirty += faults * PAGE;
    world->unbilled_faults += faults * world->machine.fault_cost;
    world->result.time += faults * world->machine.fault_cost;
}

static void allocate(struct world *world, const struct stretch *stretch, size_t size)
{
    poll(world, size);
    size_t before = heap_size(world), dropped = size;
    if (world->reachable < stretch->reachable)
        dropped = 0;
    else if (world->reachable > stretch->reachable + size)
        dropped = 2 * size;
    world->reachable += size - dropped;
    world->has_freed |= dropped > 0 && stretch->leaked_percent < 100;
    world->garbage += dropped / 100 * stretch->leaked_percent;
    world->most_reachable =
        min_size(max_size(world->most_reachable, world->reachable), heap_size(world));
    world->result.time += time_for(size, stretch->time_per_mib);
    write_pages(world, stretch->pages_written_per_mib * size / MIB);

    size_t known = world->most_reachable;
    size_t promise = known + known / 100 * world->settings->heap_growth + 32 * MIB + size;
    if (heap_size(world) > before)
        world->result.worst_excess =
            max_size(world->result.worst_excess, excess(heap_size(world), promise));
    world->result.peak = max_size(world->result.peak, heap_size(world));
}

struct result simulation_run(const struct program *program, struct machine machine,
                             const struct options *settings)
{
    struct world world = {.machine = machine, .settings = settings};
    for (size_t i = 0; i < STRETCHES; i++) {
        const struct stretch *stretch = &program->stretches[i];
        size_t step = max_size(stretch->block_size, LEAST_STEP);
        for (size_t done = 0; done < stretch->bytes; done += step)
            allocate(&world, stretch, step);
    }
    return world.result;
}
