/* The policy's promises, on simulated programs; and its rules, one by one. */
#include "os/clock.h"
#include "simulation.h"

#include <criterion/criterion.h>

enum { SEEDS = 150 };

#define PLENTY (1024 * GIB)

static const struct machine machines[] = {
    {MICROSECOND, 120 * MICROSECOND, PLENTY, .has_huge_pages = true},
    {13 * MICROSECOND, 120 * MICROSECOND, PLENTY, .has_huge_pages = true},
    {MICROSECOND, MILLISECOND, PLENTY, .has_huge_pages = true},
    {13 * MICROSECOND, MILLISECOND, PLENTY, .has_huge_pages = true},
    {MICROSECOND, 120 * MICROSECOND, PLENTY, .has_huge_pages = false},
    {13 * MICROSECOND, 120 * MICROSECOND, PLENTY, .has_huge_pages = false},
    {13 * MICROSECOND, MILLISECOND, PLENTY, .has_huge_pages = false},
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
    expect_bounded("incremental=1");
}

Test(promise, the_defaults_have_no_cliff)
{
    size_t snapshots = 0;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        struct program program = simulation_random_program(seed);
        EACH_MACHINE(machine)
        {
            struct result usual = run(&program, *machine, "");
            struct result fastest = run(&program, *machine, "pause_target=0");
            cr_expect_leq(usual.time, fastest.time / 2 * 3, "seed %u, machine %td: %.2f times",
                          seed, machine - machines, (double)usual.time / (double)fastest.time);
            snapshots += usual.snapshots;
        }
    }
    cr_assert_gt(snapshots, SEEDS, "no cliff is no feat without snapshots");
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
    struct program program = server(8 * GIB, 50 * MICROSECOND, 4);
    cr_assert_geq(run(&program, machines[1], "").longest_pause, 100 * MILLISECOND);
    struct result asked = run(&program, machines[1], "pause_target=10");
    cr_assert_leq(asked.longest_pause, 15 * MILLISECOND, "%lu ns", asked.longest_pause);
    cr_assert_gt(asked.time, run(&program, machines[1], "pause_target=0").time / 2 * 3);
}

Test(pauses, under_scattered_writes_to_small_pages_most_cycles_are_one)
{
    struct program program = server(16 * GIB, MILLISECOND, 20000);
    struct result result = run(&program, machines[5], "");
    cr_assert_lt(result.snapshots, result.cycles / 2, "%zu of %zu", result.snapshots,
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
        struct progress done = {now.heap, now.heap, .marked = 100 * MIB};
        now.past = policy_learn(&now, &(struct cycle_plan){0}, &done, 0);
    }
    cr_assert(cycles > 10 && cycles < 25, "%zu", cycles);
}

Test(rule, blocks_allocated_during_a_cycle_do_not_raise_the_goal_and_may_be_garbage)
{
    struct measurements now = settled_at(90 * MIB);
    now.past.settled = settled_at(60 * MIB).heap;
    struct progress done = {.judged = settled_at(100 * MIB).heap, .marked = 60 * MIB};
    now.past = policy_learn(&now, &(struct cycle_plan){0}, &done, 40 * MIB);
    cr_assert_eq(now.past.reachable, 60 * MIB);
    cr_assert_eq(policy_follow(&now, &settings).garbage, 30 * MIB);
}

Test(rule, a_block_waits_for_its_size_before_it_is_granted)
{
    struct cycle_plan plan = {
        .duration = 60 * MILLISECOND, .runway = 100 * MIB, .most_copied = 40 * MIB};
    struct progress done = {.forked_at = SECOND, .rounds = 1};
    cr_assert_eq(policy_assist(&plan, &done, 0, 50 * MIB, SECOND), 0);
    cr_assert_eq(policy_assist(&plan, &done, 0, 60 * MIB, SECOND), 15 * MILLISECOND);
    cr_assert_eq(policy_assist(&plan, &done, 0, 75 * MIB, SECOND), 60 * MILLISECOND);
    cr_assert_eq(policy_assist(&plan, &done, 0, 75 * MIB, SECOND + 60 * MILLISECOND), 0);
    cr_assert_eq(policy_assist(&plan, &done, 0, 100 * MIB, 9 * SECOND), POLICY_FINISH);
    done.copied = 30 * MIB;
    cr_assert_eq(policy_assist(&plan, &done, 0, 10 * MIB, SECOND), 60 * MILLISECOND);
}

Test(rule, the_first_writes_after_a_fork_do_not_wait)
{
    struct cycle_plan plan = {.duration = SECOND, .runway = 100 * MIB, .most_copied = 40 * MIB};
    struct progress done = {.forked_at = SECOND, .rounds = 1, .copied = 20 * MIB};
    cr_assert_eq(policy_assist(&plan, &done, MIB, 64 * KIB, SECOND + MILLISECOND), 0);
}

Test(rule, a_small_block_waits_briefly_however_much_is_owed)
{
    struct cycle_plan plan = {.duration = SECOND, .runway = 100 * MIB, .most_copied = 40 * MIB};
    struct progress done = {.forked_at = SECOND, .rounds = 1, .copied = 30 * MIB};
    cr_assert_eq(policy_assist(&plan, &done, 40 * MIB, 64 * KIB, SECOND), 2 * MILLISECOND);
    done.copied = 40 * MIB;
    cr_assert_eq(policy_assist(&plan, &done, 0, 64 * KIB, SECOND), POLICY_FINISH);
}

Test(rule, waits_lengthen_as_the_runway_runs_out)
{
    struct cycle_plan plan = {.duration = SECOND, .runway = 128 * MIB, .most_copied = 40 * MIB};
    struct progress done = {.forked_at = SECOND, .rounds = 1};
    cr_assert_eq(policy_assist(&plan, &done, 96 * MIB, 0, SECOND), 2 * MILLISECOND);
    cr_assert_eq(policy_assist(&plan, &done, 112 * MIB, 0, SECOND), 4 * MILLISECOND);
    cr_assert_eq(policy_assist(&plan, &done, 120 * MIB, 0, SECOND), 8 * MILLISECOND);
}

Test(rule, the_program_gets_a_turn_between_waits_while_there_is_room)
{
    struct cycle_plan plan = {.duration = SECOND, .runway = 100 * MIB, .most_copied = 40 * MIB};
    struct progress done = {
        .forked_at = SECOND, .paused_until = SECOND, .waited_at = 60 * MIB, .rounds = 1};
    uint64_t soon = SECOND + 100 * MICROSECOND;
    cr_assert_eq(policy_assist(&plan, &done, 60 * MIB, 64 * KIB, soon), 0);
    cr_assert_gt(policy_assist(&plan, &done, 60 * MIB, 64 * KIB, SECOND + MILLISECOND), 0);
    cr_assert_gt(policy_assist(&plan, &done, 61 * MIB, 64 * KIB, soon), 0);
    done.waited_at = 80 * MIB;
    cr_assert_eq(policy_assist(&plan, &done, 80 * MIB, 64 * KIB, soon), 0);
    cr_assert_gt(policy_assist(&plan, &done, 80 * MIB + 64 * KIB, 64 * KIB, soon), 0);
}

/* One allocation may poll several times, but asks for pages only once. */
Test(rule, only_growth_ends_a_turn_when_room_is_short)
{
    struct cycle_plan plan = {.duration = SECOND, .runway = 100 * MIB, .most_copied = 40 * MIB};
    struct progress done = {
        .forked_at = SECOND, .paused_until = SECOND, .waited_at = 80 * MIB, .rounds = 1};
    cr_assert_eq(policy_assist(&plan, &done, 81 * MIB, 0, SECOND + 100 * MICROSECOND), 0);
    cr_assert_gt(policy_assist(&plan, &done, 81 * MIB, 0, SECOND + MILLISECOND), 0);
    cr_assert_eq(policy_assist(&plan, &done, 100 * MIB, 0, SECOND), POLICY_FINISH);
}

Test(rule, the_time_that_the_program_ran_beside_a_snapshot_earns_allowance)
{
    struct measurements now = settled_at(GIB);
    now.can_snapshot = true;
    struct cycle_plan plan = policy_decide(&now, &settings).plan;
    struct progress done = {now.heap, now.heap, .marked = GIB, .total_pause = plan.pause,
                            .forked_at = now.time};
    struct measurements waited = now, ran = now;
    waited.time += plan.pause;
    waited.past = policy_learn(&waited, &plan, &done, 0);
    ran.time += plan.pause + SECOND;
    ran.past = policy_learn(&ran, &plan, &done, 0);
    cr_assert_eq(policy_decide(&ran, &settings).plan.allowance -
                     policy_decide(&waited, &settings).plan.allowance,
                 400 * MILLISECOND);
}

Test(rule, split_huge_pages_count_against_the_next_snapshot)
{
    struct measurements now = settled_at(GIB);
    now.can_snapshot = true;
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0);
    now.mending_time = 300 * MILLISECOND;
    now.past = policy_follow(&now, &settings);
    cr_assert_eq(policy_decide(&now, &settings).plan.runway, 0);
    now.time += 10 * SECOND;
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0);
}

Test(rule, cheap_snapshots_pay_for_a_dear_one_until_a_long_pause_comes)
{
    struct measurements now = settled_at(GIB);
    now.can_snapshot = true;
    struct cycle_plan plan = policy_decide(&now, &settings).plan;
    struct progress done = {now.heap, now.heap, .marked = GIB, .forked_at = SECOND};
    now.past = policy_learn(&now, &plan, &done, 0);
    now.past.snapshot_cost = 2 * plan.allowance;
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0);
    done.forked_at = 0;
    now.past = policy_learn(&now, &plan, &done, 0);
    cr_assert_eq(policy_decide(&now, &settings).plan.runway, 0);
}

Test(rule, one_dear_snapshot_among_cheap_ones_counts_half)
{
    struct measurements now = settled_at(GIB);
    now.can_snapshot = true;
    now.past.snapshot_cost = policy_decide(&now, &settings).plan.allowance / 2 * 3;
    now.past.snapshots = 1;
    cr_assert_eq(policy_decide(&now, &settings).plan.runway, 0);
    now.past.snapshots = 2;
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0);
    now.past.cost_before = now.past.snapshot_cost;
    cr_assert_eq(policy_decide(&now, &settings).plan.runway, 0);
}

Test(rule, small_pages_cost_only_the_faults_that_follow_a_snapshot)
{
    struct measurements now = settled_at(GIB);
    now.can_snapshot = true;
    now.fault_cost = 3 * MICROSECOND;
    now.in_small_pages = GIB;
    cr_assert_eq(policy_decide(&now, &settings).plan.runway, 0, "all of them may fault");
    now.past.exposed = GIB;
    now.past = policy_follow(&now, &settings);
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0, "none did last time");
    now.faulted = GIB;
    now.past = policy_follow(&now, &settings);
    cr_assert_eq(policy_decide(&now, &settings).plan.runway, 0, "all did");
}

Test(rule, a_pause_just_over_the_default_target_is_worth_little)
{
    struct measurements now = settled_at(48 * MIB);
    now.can_snapshot = true;
    now.time += 100 * MILLISECOND;
    now.past.snapshot_cost = 20 * MILLISECOND;
    struct cycle_plan plan = policy_decide(&now, &settings).plan;
    cr_assert(plan.is_too_long && plan.runway == 0);
    set("pause_target=10");
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0);
}

Test(rule, a_pause_that_is_twice_as_long_is_worth_four_times_as_much)
{
    struct measurements now = settled_at(342 * MIB); /* 70 ms */
    now.time += SECOND;
    uint64_t unnoticed = 40 * MILLISECOND;
    cr_assert_eq(policy_decide(&now, &settings).plan.allowance, unnoticed + 70 * MILLISECOND);
    now.heap = now.past.settled = settled_at(692 * MIB).heap;
    cr_assert_eq(policy_decide(&now, &settings).plan.allowance, unnoticed + 280 * MILLISECOND);
}

static uint64_t price_after_pause(struct measurements *now, size_t marked)
{
    struct progress pause = {now->heap, now->heap, .marked = marked};
    now->past = policy_learn(now, &(struct cycle_plan){0}, &pause, 0);
    return now->past.snapshot_cost;
}

Test(rule, the_price_of_a_snapshot_follows_the_heap_until_it_is_measured_again)
{
    struct measurements now = settled_at(92 * MIB);
    struct progress snapshot = {now.heap, now.heap, .marked = 92 * MIB,
                                .total_pause = 50 * MILLISECOND, .forked_at = now.time};
    now.past = policy_learn(&now, &(struct cycle_plan){0}, &snapshot, 0);
    cr_assert_eq(price_after_pause(&now, 92 * MIB), 50 * MILLISECOND);
    cr_assert_eq(price_after_pause(&now, 292 * MIB), 150 * MILLISECOND);
    cr_assert_eq(price_after_pause(&now, 42 * MIB), 25 * MILLISECOND);
    now.past = policy_learn(&now, &(struct cycle_plan){0}, &snapshot, 0);
    cr_assert_eq(now.past.snapshot_cost, 50 * MILLISECOND);
}

Test(rule, faults_that_may_never_come_need_only_fit_the_promise_on_time)
{
    struct measurements now = settled_at(92 * MIB);
    now.can_snapshot = true;
    now.fault_cost = 3 * MICROSECOND;
    now.time += 200 * MILLISECOND;
    now.in_small_pages = 92 * MIB; /* 47 ms at worst */
    struct cycle_plan plan = policy_decide(&now, &settings).plan;
    cr_assert(plan.allowance < 20 * MILLISECOND && plan.runway > 0);
    now.fault_cost = 13 * MICROSECOND;
    cr_assert_eq(policy_decide(&now, &settings).plan.runway, 0);
}

Test(rule, such_faults_may_use_the_share_of_earlier_cycles)
{
    struct measurements now = settled_at(92 * MIB);
    now.can_snapshot = true;
    now.fault_cost = 13 * MICROSECOND;
    now.in_small_pages = 92 * MIB; /* 283 ms at worst */
    now.time += 600 * MILLISECOND;
    struct cycle_plan plan = policy_decide(&now, &settings).plan;
    cr_assert(plan.is_too_long && plan.runway == 0);
    struct progress pause = {.judged = now.heap, .marked = 92 * MIB, .total_pause = plan.pause};
    now.past = policy_learn(&now, &plan, &pause, 0);
    now.time += 200 * MILLISECOND;
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0);
    now.mending_time = 50 * MILLISECOND;
    now.past = policy_follow(&now, &settings);
    now.past.snapshot_cost = 0;
    cr_assert_eq(policy_decide(&now, &settings).plan.runway, 0, "it has been spent");
}

Test(rule, a_snapshot_starts_early_only_if_that_lets_it_keep_up)
{
    struct measurements now = settled_at(GIB);
    set("pause_target=10");
    now.can_snapshot = true;
    now.heap = settled_at(GIB + 600 * MIB).heap;
    now.time += 300 * MILLISECOND;
    size_t outrun = policy_decide(&now, &settings).plan.lead;
    now.time += 3 * SECOND;
    struct decision decision = policy_decide(&now, &settings);
    cr_assert_gt(decision.plan.lead, 2 * outrun);
    cr_assert_eq(decision.plan.lead, (decision.goal - GIB) / 2);
}

Test(rule, near_a_limit_there_is_no_room_for_a_snapshot)
{
    struct measurements now = settled_at(GIB);
    now.can_snapshot = true;
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0);
    now.memory_limit = GIB / 10 * 14;
    struct cycle_plan plan = policy_decide(&now, &settings).plan;
    cr_assert(plan.runway == 0 && plan.lacks_room);
}

Test(rule, a_cycle_is_due_while_a_limit_still_leaves_room_for_a_snapshot)
{
    struct measurements now = settled_at(11 * GIB);
    now.past.reachable = 10 * GIB; /* the rest came during the last snapshot */
    now.can_snapshot = true;
    now.memory_limit = 23 * GIB;
    now.marks = GIB / 2;
    for (size_t size = 11 * GIB; !policy_decide(&now, &settings).is_due; size += 16 * MIB)
        now.heap = (struct heap_sizes){size, size, size, size};
    cr_assert_gt(policy_decide(&now, &settings).plan.runway, 0);
    cr_assert_lt(now.heap.resident, policy_decide(&now, &settings).goal);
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
