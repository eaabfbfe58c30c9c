#include "support/launch.h"

#include <criterion/criterion.h>
#include <stdlib.h>

#define MIB (1024.0 * 1024)

static struct launch shape(const char *options, const char *scenario)
{
    struct launch run = launch(options, PROGRAMS "shapes %s", scenario);
    cr_assert_eq(run.status, 0, "status %d: %s", run.status, run.errors);
    cr_assert_gt(launch_stat(&run, "peak_heap_bytes"), 0);
    return run;
}

static struct launch collected_shape(const char *options, const char *scenario)
{
    struct launch run = shape(options, scenario);
    expect_collected(&run);
    return run;
}

Test(model, reclaims_exactly_the_unreachable)
{
    for (int seed = 1; seed <= 4; seed++) {
        struct launch run =
            launch(seed % 2 ? "poison=1" : "collect_every=512K", PROGRAMS "model %d 20000 0", seed);
        expect_collected(&run);
    }
}

Test(model, holds_among_threads)
{
    struct launch run = launch("poison=1", PROGRAMS "model 5 20000 4");
    expect_collected(&run);
}

Test(model, holds_for_movable_and_counted_blocks)
{
    const char *const runs[][2] = {
        {"poison=1", "1 6000 1 at-once"},
        {"move=all,collect_every=64K", "2 4000 1 at-once"},
        {"move=all,poison=1", "3 4000 4 at-once"},
        {"move=all,poison=1", "4 4000 4 deferred"},
        {"move=all,collect_every=256K,incremental=1,verify=1", "5 3000 3 at-once"},
        {"move=all,collect_every=256K,mode=ignore-free,parallel=1", "6 3000 2 deferred"},
    };
    for (size_t i = 0; i < sizeof runs / sizeof *runs; i++) {
        struct launch run = launch(runs[i][0], PROGRAMS "model_of_kinds %s", runs[i][1]);
        expect_collected(&run);
        cr_assert(i == 0 || launch_stat(&run, "moved_bytes") > 0);
    }
}

Test(marking, a_list_of_fifty_million_nodes)
{
    struct launch run = collected_shape("pause_target=0", "long_list");
    cr_assert_geq(launch_stat(&run, "live_bytes"), 50e6 * 16);
}

Test(marking, finds_exactly_the_reachable_part_of_a_wide_graph)
{
    const char *const options[] = {
        "poison=1,collect_every=4M,incremental=0,parallel=0",
        "poison=1,collect_every=4M,incremental=0,parallel=1",
        "poison=1,collect_every=4M,incremental=1,parallel=1",
        "poison=1,collect_every=4M,incremental=1,verify=1",
    };
    for (size_t i = 0; i < sizeof options / sizeof *options; i++) {
        struct launch run = launch(options[i], PROGRAMS "wide_graph");
        expect_collected(&run);
    }
}

Test(marking, goes_on_when_its_stack_cannot_grow)
{
    collected_shape("poison=1", "no_memory_for_marking");
    collected_shape("poison=1,parallel=1", "no_memory_for_marking");
    collected_shape("poison=1,pause_target=0", "no_memory_for_queued_roots");
    collected_shape("poison=1,collect_every=8M,incremental=1,parallel=1",
                    "no_memory_for_marking_a_snapshot");
}

Test(marking, leaves_the_untouched_pages_of_a_huge_block_alone)
{
    collected_shape("poison=1,huge_pages=0,pause_target=0", "sparse_block");
}

Test(marking, in_a_forked_child_copies_no_heap_pages)
{
    struct launch run = collected_shape("pause_target=0", "collect_in_child");
    cr_assert_gt(launch_stat(&run, "reclaimed_bytes"), 120 * MIB);
    cr_assert_lt(strtol(run.output, NULL, 10), 8 * 1024, "copied %s KiB", run.output);
}

Test(marking, may_stop_threads_anywhere_in_the_fast_paths)
{
    collected_shape("poison=1", "stopped_in_the_fast_paths");
    collected_shape("", "stopped_in_the_fast_paths");
}

Test(blacklist, reduces_false_retention)
{
    struct launch without = collected_shape("blacklist=0", "stray_words");
    struct launch with = collected_shape("blacklist=1", "stray_words");
    cr_assert_gt(launch_stat(&without, "live_bytes"), 6 * MIB);
    cr_assert_lt(launch_stat(&with, "live_bytes"), 2 * MIB);
}

Test(options, interior)
{
    cr_assert_str_eq(shape("", "interior_pointer").output, "kept\n");
    cr_assert_str_eq(shape("interior=0", "interior_pointer").output, "reclaimed\n");
}

Test(options, align)
{
    cr_assert_str_eq(shape("align=8", "unaligned_pointers").output,
                     "reclaimed\nreclaimed\nreclaimed\n");
    cr_assert_str_eq(shape("align=4", "unaligned_pointers").output, "kept\nreclaimed\nreclaimed\n");
    cr_assert_str_eq(shape("align=2", "unaligned_pointers").output, "kept\nkept\nreclaimed\n");
    cr_assert_str_eq(shape("align=1", "unaligned_pointers").output, "kept\nkept\nkept\n");
}

Test(options, poison)
{
    cr_assert_str_eq(collected_shape("poison=0", "poisoning").output, "2\n");
    cr_assert_str_eq(collected_shape("poison=1", "poisoning").output, "db\n");
}

Test(options, max_heap_collects_first_and_then_fails)
{
    struct launch run = collected_shape("max_heap=12M", "up_to_the_limit");
    cr_assert_leq(launch_stat(&run, "peak_heap_bytes"), 12 * MIB);
    cr_assert_geq(strtol(run.output, NULL, 10), 10);
}

/* A slow machine would plan snapshots, which start early enough to add cycles of their own. */
Test(options, collect_every_counts_freed_blocks_too)
{
    struct launch run = shape("collect_every=64M,incremental=0", "frees_everything");
    cr_assert_float_eq(launch_stat(&run, "collections"), 50 * 16e6 / (64 * MIB), 2);
}

Test(marks, of_cycles_without_a_sweep_never_pass_for_new_ones)
{
    collected_shape("poison=1", "marks_of_many_checks");
}

Test(pacing, a_program_that_frees_is_hardly_collected)
{
    struct launch run = shape("", "frees_everything");
    cr_assert_leq(launch_stat(&run, "collections"), 1);
}

Test(pacing, a_leaking_program_stays_in_proportion_to_its_live_data)
{
    struct launch run = collected_shape("", "leaks_a_gibibyte");
    cr_assert_lt(launch_stat(&run, "peak_heap_bytes"), 2 * 16e6 + 32 * MIB);
}

Test(pacing, protect_returns_memory_when_its_sweep_ends)
{
    collected_shape("mode=protect", "mass_free_then_collection");
}
