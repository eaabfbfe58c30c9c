#include "simulation.h"

#include "os/clock.h"

#include <stdlib.h>

#define PAGE (4 * KIB)
#define FIXED_PAUSE (200 * MICROSECOND)
#define FORK_PER_HUGE_MIB (2 * MICROSECOND)
/* Small blocks reach the collector in batches. */
#define LEAST_STEP (256 * KIB)

struct cycle {
    bool is_active;
    struct cycle_plan plan;
    struct progress progress;
    size_t garbage, copied;
    uint64_t ends_at;
};

struct world {
    struct machine machine;
    const struct options *settings;
    size_t reachable, garbage;
    /* Since the last cycle began, unless the heap has been smaller: what can be known. */
    size_t most_reachable;
    size_t protected; /* bytes of pages whose next write faults */
    size_t faulted;   /* bytes of those that did */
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
    return world->reachable + world->garbage;
}

static struct measurements measure(const struct world *world, size_t request)
{
    size_t size = heap_size(world);
    return (struct measurements){
        .heap = {size, size, size, size},
        .request = request,
        .memory_limit = world->machine.memory,
        .in_small_pages = world->machine.has_huge_pages ? 0 : size,
        .faulted = world->faulted,
        .can_snapshot = true,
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

static void stall(struct world *world, uint64_t time)
{
    world->result.time += time;
    world->result.longest_pause = max_size(world->result.longest_pause, time);
    world->cycle.progress.total_pause += time;
    if (time > 0)
        world->cycle.progress.paused_until = world->result.time;
}

static void take_roots(struct world *world)
{
    struct progress *done = &world->cycle.progress;
    done->judged = measure(world, 0).heap;
    done->marked = done->traced = world->reachable;
    done->tracing_time = FIXED_PAUSE + time_for(world->reachable, world->machine.cost_per_mib);
    world->cycle.garbage = world->garbage;
}

/* The helper puts huge pages together again, and that makes them writable. */
static void end_cycle(struct world *world)
{
    struct cycle *cycle = &world->cycle;
    world->garbage -= cycle->garbage;
    world->most_reachable = max_size(cycle->progress.marked, world->reachable);
    struct measurements now = measure(world, 0);
    world->past = policy_learn(&now, &cycle->plan, &cycle->progress, cycle->garbage);
    world->protected = world->machine.has_huge_pages ? 0 : world->protected;
    *cycle = (struct cycle){0};
    world->has_freed = false;
    world->result.cycles++;
}

static void collect_in_one_pause(struct world *world)
{
    take_roots(world);
    stall(world, world->cycle.progress.tracing_time);
    end_cycle(world);
}

static void take_snapshot(struct world *world)
{
    struct cycle *cycle = &world->cycle;
    take_roots(world);
    uint64_t per_mib = world->machine.has_huge_pages ? FORK_PER_HUGE_MIB
                                                     : MIB / PAGE * world->machine.fault_cost / 100;
    stall(world, FIXED_PAUSE + time_for(heap_size(world), per_mib));
    cycle->progress.forked_at = world->result.time;
    cycle->progress.rounds = 1;
    cycle->ends_at = world->result.time + 2 * cycle->progress.tracing_time;
    world->protected = heap_size(world);
    world->result.snapshots++;
}

static void follow_snapshot(struct world *world, size_t request)
{
    struct cycle *cycle = &world->cycle;
    if (cycle->copied > cycle->plan.runway) {
        collect_in_one_pause(world);
        return;
    }
    struct heap_sizes heap = measure(world, 0).heap;
    cycle->progress.lowest = policy_lowest(cycle->progress.lowest, heap);
    size_t growth = policy_growth(heap, cycle->progress.lowest);
    cycle->progress.copied = cycle->copied;
    uint64_t wait =
        policy_assist(&cycle->plan, &cycle->progress, growth, request, world->result.time);
    cycle->progress.waited_at = wait > 0 ? growth : cycle->progress.waited_at;
    stall(world, min_size(wait, excess(cycle->ends_at, world->result.time)));
    if (world->result.time >= cycle->ends_at)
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
        world->cycle = (struct cycle){true, decision.plan, .progress.lowest = now.heap};
        if (request >= decision.plan.runway) {
            collect_in_one_pause(world);
            return;
        }
        take_snapshot(world);
    }
    follow_snapshot(world, request);
}

static bool has_snapshot(const struct world *world)
{
    return world->result.time < world->cycle.ends_at &&
           world->cycle.copied <= world->cycle.plan.runway;
}

/* A write faults if its page is still protected, and copies it if the snapshot is still there. */
static void write_pages(struct world *world, size_t pages)
{
    struct cycle *cycle = &world->cycle;
    double share =
        (double)world->protected / (double)max_size(heap_size(world), world->protected + 1);
    size_t faults = min_size((size_t)((double)pages * share), world->protected / PAGE);
    size_t copies =
        !has_snapshot(world)
            ? 0
            : min_size((cycle->ends_at - world->result.time) / world->machine.fault_cost,
                       (cycle->plan.runway - cycle->copied) / PAGE) +
                  1;
    faults = world->machine.has_huge_pages ? min_size(faults, copies) : faults;
    cycle->copied += min_size(faults, copies) * PAGE;
    cycle->progress.faults += faults;
    world->protected -= faults * PAGE;
    world->faulted += faults * PAGE;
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
    world->faulted += world->machine.has_huge_pages ? 0 : excess(heap_size(world), before);
    world->most_reachable =
        min_size(max_size(world->most_reachable, world->reachable), heap_size(world));
    world->result.time += time_for(size, stretch->time_per_mib);
    write_pages(world, stretch->pages_written_per_mib * size / MIB + dropped / PAGE);

    size_t known = world->most_reachable;
    size_t promise = known + known / 100 * world->settings->heap_growth + 32 * MIB + size;
    size_t resident = heap_size(world) + (has_snapshot(world) ? world->cycle.copied : 0);
    if (resident > before)
        world->result.worst_excess =
            max_size(world->result.worst_excess, excess(resident, promise));
    world->result.peak = max_size(world->result.peak, resident);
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
