/* The policy's promises, on simulated programs; and its rules, one by one. */
#include "os/clock.h"
#include "simulation.h"

#include <criterion/criterion.h>

enum { SEEDS = 150 };

static const struct machine machines[] = {
    {.fault_cost = MICROSECOND, .cost_per_mib = 120 * MICROSECOND, .memory = 1024 * GIB},
    {.fault_cost = 13 * MICROSECOND, .cost_per_mib = 120 * MICROSECOND, .memory = 1024 * GIB},
    {.fault_cost = MICROSECOND, .cost_per_mib = MILLISECOND, .memory = 1024 * GIB},
    {.fault_cost = 13 * MICROSECOND, .cost_per_mib = MILLISECOND, .memory = 1024 * GIB},
};

#define EACH_MACHINE(name) \
    for (const struct machine *(name) = machines; (name) < machines + COUNT_OF(machines); (name)++)

static struct options settings;

static void set(const char *text)
{
    settings = (struct options){0};
    options_set_defaults(&settings);
    cr_assert(options_parse(&settings, text, NULL));
}

static struct result run(const struct program *program, struct machine machine, const char *text)
{
    set(text);
    return simulation_run(program, machine, &settings);
}

static void expect_bounded(const char *text)
{
    size_t cycles = 0;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        struct program program = simulation_random_program(seed);
        struct result result = run(&program, machines[seed % COUNT_OF(machines)], text);
        cr_expect_eq(result.worst_excess, 0, "%s: seed %u is %zu KiB over", text, seed,
                     result.worst_excess / KIB);
        cycles += result.cycles;
    }
    cr_assert_gt(cycles, SEEDS);
}

Test(promise, memory_is_bounded)
{
    expect_bounded("");
    expect_bounded("pause_target=0");
    expect_bounded("heap_growth=30");
    expect_bounded("heap_growth=300");
}

Test(promise, memory_is_bounded_whatever_the_pauses)
{
    expect_bounded("pause_target=1");
    expect_bounded("incremental=1,generational=1");
    expect_bounded("incremental=1,generational=0");
}

Test(promise, the_defaults_have_no_cliff)
{
    size_t sliced = 0;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        struct program program = simulation_random_program(seed);
        EACH_MACHINE(machine)
        {
            struct result usual = run(&program, *machine, "");
            struct result fastest = run(&program, *machine, "pause_target=0");
            cr_expect_leq(usual.time, fastest.time / 2 * 3, "seed %u, machine %td: %.2f times",
                          seed, machine - machines, (double)usual.time / (double)fastest.time);
            sliced += usual.sliced_cycles;
        }
    }
    cr_assert_gt(sliced, SEEDS, "no cliff is no feat if nothing is ever sliced");
}

Test(promise, a_limit_holds_wherever_the_reachable_memory_fits)
{
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        struct program program = simulation_random_program(seed);
        struct machine machine = machines[seed % COUNT_OF(machines)];
        size_t needed = 0;
        for (const struct stretch *s = program.stretches; s < program.stretches + STRETCHES; s++)
            needed = max_size(needed, s->reachable + 3 * max_size(s->block_size, 256 * KIB));
        machine.memory = needed / 2 * 3;
        cr_expect_leq(run(&program, machine, "").peak, machine.memory, "seed %u", seed);
    }
}

/* Builds a GiB, and then leaks this much at this pace. */
static struct program server(size_t leaked, uint64_t time_per_mib, size_t pages_written_per_mib)
{
    return (struct program){{{GIB, 64, GIB, 0, time_per_mib, 0},
                             {leaked, 64, GIB, 100, time_per_mib, pages_written_per_mib}}};
}

Test(pauses, a_server_gets_short_ones_by_default)
{
    struct program program = server(8 * GIB, 50 * MILLISECOND, 4);
    for (int i = 0; i < 2; i++) {
        struct result result = run(&program, machines[i], "");
        cr_expect_leq(result.longest_pause, 20 * MILLISECOND, "%lu ns", result.longest_pause);
        cr_expect_geq(run(&program, machines[i], "pause_target=0").longest_pause,
                      100 * MILLISECOND);
    }
}

Test(pauses, a_target_that_the_user_set_may_cost_more)
{
    struct program program = server(8 * GIB, 500 * MICROSECOND, 4);
    cr_assert_geq(run(&program, machines[1], "").longest_pause, 100 * MILLISECOND);
    struct result asked = run(&program, machines[1], "pause_target=10");
    cr_assert_leq(asked.longest_pause, 15 * MILLISECOND, "%lu ns", asked.longest_pause);
    cr_assert_gt(asked.minor_cycles, 0);
}

Test(pauses, under_scattered_writes_most_cycles_start_as_one)
{
    struct program program = server(64 * GIB, MILLISECOND, 20000);
    struct result result = run(&program, machines[1], "pause_target=10");
    cr_assert_lt(result.sliced_cycles, result.cycles / 2, "%zu of %zu", result.sliced_cycles,
                 result.cycles);
}

Test(trade, heap_growth_buys_time_with_memory)
{
    struct program program = server(32 * GIB, 500 * MICROSECOND, 0);
    struct result tight = run(&program, machines[0], "heap_growth=25,pause_target=0");
    struct result roomy = run(&program, machines[0], "heap_growth=400,pause_target=0");
    cr_assert(tight.peak < roomy.peak / 2 && tight.time > roomy.time);
}

Test(trade, a_slow_leak_is_collected_well_within_the_bound)
{
    struct program program = server(8 * GIB, 50 * MILLISECOND, 0);
    cr_assert_lt(run(&program, machines[0], "pause_target=0").peak, GIB / 2 * 3);
}

static struct measurements settled_at(size_t size)
{
    struct heap_sizes heap = {size, size, size, size};
    set("");
    return (struct measurements){.heap = heap,
                                 .memory_limit = 1024 * GIB,
                                 .time = SECOND,
                                 .has_freed = true,
                                 .past = {.reachable = size, .settled = heap, .ended_at = SECOND}};
}

static bool is_due(struct measurements *now)
{
    now->past = policy_follow(now, &settings);
    return policy_decide(now, &settings).is_due;
}

Test(rule, pages_count_though_few_slots_are_occupied)
{
    struct measurements now = settled_at(MIB);
    now.heap.in_spans = now.heap.resident = now.heap.held = 64 * MIB;
    cr_assert(is_due(&now));
}

Test(rule, untouched_pages_do_not_raise_the_goal)
{
    struct measurements now = settled_at(4 * MIB);
    now.heap.in_spans = now.heap.occupied = GIB;
    now.past.settled = now.heap;
    cr_assert_lt(policy_decide(&now, &settings).goal, 40 * MIB);
}

Test(rule, a_program_that_frees_may_refill_its_idle_pages_but_not_outgrow_them)
{
    struct measurements now = settled_at(400 * MIB);
    now.heap = (struct heap_sizes){.held = 400 * MIB};
    cr_assert_not(is_due(&now));
    now.heap = settled_at(400 * MIB).heap;
    cr_assert_not(is_due(&now));
    now.heap = settled_at(401 * MIB).heap;
    cr_assert(is_due(&now));
}

Test(rule, garbage_is_not_taken_for_reachable_once_the_rest_is_freed)
{
    struct measurements now = settled_at(200 * MIB);
    now.past.garbage_percent = 100;
    now.heap = settled_at(230 * MIB).heap;
    cr_assert_not(is_due(&now));
    now.heap = settled_at(30 * MIB).heap;
    now.request = 64 * KIB;
    cr_assert(is_due(&now));
}

Test(rule, a_quiet_heap_is_collected_by_time_and_ever_less_often)
{
    struct measurements now = settled_at(100 * MIB);
    size_t cycles = 0;
    for (; now.time < 3600 * SECOND; now.time += SECOND) {
        if (!is_due(&now))
            continue;
        cr_assert(cycles++ > 0 || now.time <= 6 * SECOND);
        struct progress done = {CYCLE_FULL, now.heap, now.heap, .marked = 100 * MIB};
        now.past = policy_learn(&now, &(struct cycle_plan){0}, &done, 0, &settings);
    }
    cr_assert(cycles > 10 && cycles < 25, "%zu", cycles);
}

Test(rule, blocks_allocated_during_a_cycle_do_not_raise_the_goal)
{
    struct measurements now = settled_at(130 * MIB);
    struct progress done = {CYCLE_FULL, settled_at(100 * MIB).heap, now.heap, .marked = 90 * MIB};
    cr_assert_eq(policy_learn(&now, &(struct cycle_plan){0}, &done, 0, &settings).reachable,
                 60 * MIB);
}

Test(rule, a_census_does_not_take_untouched_pages_for_reachable_memory)
{
    struct progress done = {.lowest = {16 * GIB, 400 * MIB, 400 * MIB, 16 * GIB},
                            .marked = 16 * GIB - MIB,
                            .unused = 16 * GIB - 400 * MIB};
    cr_assert(policy_census_will_do(&done));
    done.marked -= 100 * MIB;
    cr_assert_not(policy_census_will_do(&done));
}

Test(rule, a_block_pays_for_its_size_before_it_is_granted)
{
    struct cycle_plan plan = {.slice = MILLISECOND,
                              .tracing_time = 50 * MILLISECOND,
                              .barrier_budget = SECOND,
                              .runway = 100 * MIB};
    struct progress done = {.last_pause = MILLISECOND};
    cr_assert_eq(policy_assist(&plan, &done, 64 * KIB, 0), POLICY_WAIT);
    cr_assert_eq(policy_assist(&plan, &done, 64 * KIB, MILLISECOND), plan.slice);
    cr_assert_eq(policy_assist(&plan, &done, 25 * MIB, 0), 25 * MILLISECOND);
    cr_assert_eq(policy_assist(&plan, &done, 100 * MIB, 0), POLICY_FINISH);
}

Test(rule, a_barrier_that_overspends_or_stalls_ends_the_cycle)
{
    struct cycle_plan plan = {.slice = MILLISECOND, .barrier_budget = SECOND, .runway = GIB};
    struct progress done = {.needs_barrier = true, .barrier_cost = SECOND / 2};
    cr_assert_eq(policy_assist(&plan, &done, 0, 0), plan.slice);
    done.has_stalled = true;
    cr_assert_eq(policy_assist(&plan, &done, 0, 0), POLICY_FINISH);
    done = (struct progress){.needs_barrier = true, .barrier_cost = SECOND};
    cr_assert_eq(policy_assist(&plan, &done, 0, 0), POLICY_FINISH);
}

Test(rule, a_skipped_cycle_is_not_tried_again_at_once)
{
    struct measurements now = settled_at(MIB);
    size_t attempts = 0;
    for (size_t size = MIB; size < 4 * GIB; size += MIB) {
        now.heap = settled_at(size).heap;
        if (is_due(&now)) {
            now.past = policy_learn_skip(&now);
            attempts++;
        }
    }
    cr_assert(attempts > 2 && attempts < 20, "%zu", attempts);
}
