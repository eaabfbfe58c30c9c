#include "support/launch.h"

#include <criterion/criterion.h>
#include <string.h>

/* The programs link the library and `launch` preloads it too, which must give one heap. */
static struct launch passes(const char *options, const char *scenario)
{
    const char *churn = strstr(options, "collect_every") ? "CHURN=1 " : "";
    struct launch run = launch(options, "%s" PROGRAMS "%s", churn, scenario);
    cr_assert_eq(run.status, 0, "%s with %s: status %d: %s", scenario, options, run.status,
                 run.errors);
    return run;
}

#define INCREMENTAL "poison=1,collect_every=256K,incremental=1,verify=1"

static void passes_wherever_garbage_is_reclaimed(const char *scenario)
{
    const char *const settings[] = {
        "poison=1",
        "poison=1,mode=ignore-free",
        "collect_every=256K,parallel=1",
        INCREMENTAL,
    };
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++)
        passes(settings[i], scenario);
}

static void passes_in_every_mode(const char *scenario)
{
    passes_wherever_garbage_is_reclaimed(scenario);
    passes("mode=protect", scenario);
    passes("mode=leaks,exit_code=0", scenario);
    passes("mode=audit", scenario);
}

#define IN_EVERY_MODE(program, scenario)              \
    Test(program, scenario)                           \
    {                                                 \
        passes_in_every_mode(#program " " #scenario); \
    }

#define WHEN_RECLAIMING(program, scenario)                            \
    Test(program, scenario)                                           \
    {                                                                 \
        passes_wherever_garbage_is_reclaimed(#program " " #scenario); \
    }

#define BY_DEFAULT(program, scenario)               \
    Test(program, scenario)                         \
    {                                               \
        passes("poison=1", #program " " #scenario); \
    }

IN_EVERY_MODE(kinds, blocks_are_zeroed)
IN_EVERY_MODE(kinds, realloc_grows_by_zeros)
IN_EVERY_MODE(kinds, base_and_size)
WHEN_RECLAIMING(kinds, scanned)
WHEN_RECLAIMING(kinds, pointer_free)
WHEN_RECLAIMING(kinds, uncollectable)
WHEN_RECLAIMING(kinds, typed)
WHEN_RECLAIMING(kinds, wide_layout)
BY_DEFAULT(kinds, bad_requests)
BY_DEFAULT(kinds, base_of_unswept_garbage)

Test(kinds, large_reallocs)
{
    passes("", "kinds sparse_realloc_reads_only_what_was_touched");
    passes("purge_delay=20", "kinds realloc_in_place_gives_memory_back");
}

WHEN_RECLAIMING(control, pins_nest)
WHEN_RECLAIMING(control, pins_follow_realloc_and_end_with_free)
WHEN_RECLAIMING(control, excluded_roots)
WHEN_RECLAIMING(control, added_block)
WHEN_RECLAIMING(control, added_file)
BY_DEFAULT(control, many_ranges)
BY_DEFAULT(control, bad_ranges)
BY_DEFAULT(control, disabling_nests)
BY_DEFAULT(control, statistics_can_grow)
BY_DEFAULT(control, collection_hook)
BY_DEFAULT(control, out_of_memory_hook)

WHEN_RECLAIMING(finalizers, runs_once_and_then_the_block_goes)
WHEN_RECLAIMING(finalizers, context_in_the_block)
WHEN_RECLAIMING(finalizers, replaced_cancelled_freed_and_moved)
WHEN_RECLAIMING(finalizers, order_in_random_graphs)
WHEN_RECLAIMING(finalizers, allocating_collecting_and_resurrecting)
WHEN_RECLAIMING(finalizers, freeing_in_a_finalizer)
WHEN_RECLAIMING(finalizers, deferred)
BY_DEFAULT(finalizers, long_list_in_one_collection)
BY_DEFAULT(finalizers, not_inside_plain_malloc)
BY_DEFAULT(finalizers, making_room)
BY_DEFAULT(finalizers, one_thread_at_a_time_and_fork)

IN_EVERY_MODE(weak, cleared_by_free_and_by_a_move)
IN_EVERY_MODE(weak, links_end_with_their_block)
WHEN_RECLAIMING(weak, cleared_when_unreachable)
WHEN_RECLAIMING(weak, cleared_before_finalizers)
WHEN_RECLAIMING(weak, links_in_place)
WHEN_RECLAIMING(weak, links_follow_their_block)
BY_DEFAULT(weak, bad_references)

Test(weak, links_under_any_realloc)
{
    passes("", "weak links_under_any_realloc");
    passes("mode=protect", "weak links_under_any_realloc");
}

Test(weak, only_free_ends_a_block_in_the_other_modes)
{
    passes("mode=protect", "weak only_free_ends_a_block");
    passes("mode=leaks,exit_code=0", "weak only_free_ends_a_block");
    struct launch run = passes("mode=audit", "weak only_free_ends_a_block");
    cr_assert(launch_stat(&run, "collections") > 0 && launch_stat(&run, "hidden_blocks") == 0);
}

Test(weak, racing_with_collections)
{
    struct launch run = passes("poison=1,collect_every=256K", "weak racing_with_collections");
    expect_collected(&run);
    run = passes(INCREMENTAL, "weak racing_with_collections");
    expect_collected(&run);
}

WHEN_RECLAIMING(runtime, traced_in_the_pause)
WHEN_RECLAIMING(runtime, traced_at_any_time)
WHEN_RECLAIMING(runtime, traced_order_of_finalizers)
WHEN_RECLAIMING(runtime, root_callbacks)
WHEN_RECLAIMING(runtime, lasting_references)
WHEN_RECLAIMING(runtime, ephemerons)
IN_EVERY_MODE(runtime, many_at_once)
IN_EVERY_MODE(runtime, walk)
BY_DEFAULT(runtime, long_chain_of_ephemerons)
BY_DEFAULT(runtime, steps_and_events)
BY_DEFAULT(runtime, short_lived_rows_are_collected)
BY_DEFAULT(runtime, bad_arguments)

Test(runtime, helpers_leave_pause_only_tracing_alone)
{
    struct launch run = passes("parallel=1,poison=1", "runtime traced_beside_helpers");
    cr_assert_gt(launch_stat(&run, "parallel_collections"), 0);
}

Test(cplusplus, objects)
{
    struct launch run = passes("poison=1", "objects");
    expect_collected(&run);
}

Test(control, options_from_code)
{
    struct launch run = passes("poison=1,summary=0", "control options_from_code");
    cr_assert(strstr(run.errors, "unknown option 'poisn'; the nearest is 'poison'"));
    cr_assert(strstr(run.errors, "'mode' cannot change"));
    cr_assert(strstr(run.errors, "2 collections reclaimed"), "no summary: %s", run.errors);
}

Test(control, startup_options_come_before_the_environment)
{
    cr_assert(strstr(passes("", "control bad_ranges").errors, "1 collection reclaimed"));
    cr_assert_str_empty(passes("summary=0", "control bad_ranges").errors);
}

Test(control, leak_check)
{
    cr_assert_str_eq(passes("mode=leaks,exit_code=0", "control leak_check").output, "exact\n");
    cr_assert_str_eq(passes("mode=audit", "control leak_check").output, "exact\n");
    cr_assert_str_eq(passes("mode=collect", "control leak_check").output, "rounded\n");
    cr_assert_str_eq(passes("mode=protect", "control leak_check").output, "rounded\n");
}
