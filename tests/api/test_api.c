#include "support/launch.h"

#include <criterion/criterion.h>
#include <fnmatch.h>
#include <signal.h>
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

#define WITH(program, scenario, ...)                                    \
    Test(program, scenario)                                             \
    {                                                                   \
        const char *const settings[] = {__VA_ARGS__};                   \
        for (size_t i = 0; i < sizeof settings / sizeof *settings; i++) \
            passes(settings[i], #program " " #scenario);                \
    }

#define MOVING "move=all", "move=all,mode=ignore-free,parallel=1", "move=all," INCREMENTAL

WITH(movable, fields_follow, MOVING)
WITH(movable, other_words_hold, MOVING, "move=all,align=4")
WITH(movable, registrations_follow, MOVING)
WITH(movable, hashes_last, MOVING)
WITH(movable, old_copies_are_poisoned, "move=all")
WITH(movable, sparse_list_is_compacted, "", "huge_pages=0,poison=1")
WITH(movable, compacted_unasked, "pause_target=0", "incremental=1")
WITH(movable, dense_and_held_spans_stay, "")
WITH(movable, one_pause_copies_a_bounded_amount, "")
WITH(movable, no_room_to_copy, "move=all")
WITH(movable, beside_threads, "move=all")
WITH(movable, beside_threads_after_snapshots, "move=all,incremental=1,collect_every=256K")
WITH(movable, nothing_moves, "move=none", "move=all,interior=0", "move=all,async_io=collect",
     "move=all,mode=protect", "move=all,mode=leaks,exit_code=0", "move=all,mode=audit")

Test(movable, stacks_follow)
{
    struct launch run = launch(NULL, BUILD "cgc run --sample 1 --move all -- " PROGRAMS
                                           "movable lost_after_a_move");
    cr_assert(strstr(run.errors, "make_cell"), "%s", run.errors);
    cr_assert(strstr(run.errors, "in 256 object(s)"), "%s", run.errors);
}

IN_EVERY_MODE(counted, last_release_ends_at_once)
IN_EVERY_MODE(deferred, deferred_releases)
WHEN_RECLAIMING(counted, cycles_release_what_they_held)
WHEN_RECLAIMING(counted, borrowed_from_garbage)
WITH(counted, finalizers_that_retain_and_release, "poison=1", "mode=protect")
WITH(counted, chain_of_five_million, "")
WITH(counted, shared_among_threads, "poison=1", INCREMENTAL)
WITH(deferred, deferred_among_threads, "poison=1", "poison=1,incremental=1,collect_every=1M")
WITH(deferred, deferred_memory_is_bounded, "")
WITH(deferred, deferred_on_a_heap_stack, "poison=1")
WITH(counted, realloc_and_fork, "poison=1", "mode=ignore-free")
WITH(counted, realloc_brings_no_references, "", "mode=protect")
WITH(deferred, retained_after_a_scan, "poison=1")

Test(counted, misuse_is_diagnosed)
{
    const char *const cases[][2] = {
        {"release_twice", "cgc_release(0x*): double free: this block is already free (called*"},
        {"release_at_zero", "cgc_release(0x*): double free: *"},
        {"release_under_a_field", "cgc_release(0x*): double free: *"},
        {"release_inside", "cgc_release(0x*): invalid free: this points into a block, not*"},
        {"release_plain", "cgc_release(0x*): this block is not a counted one (called*"},
        {"retain_freed", "cgc_retain(0x*): no counted block starts here, or it has been freed*"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct launch run = launch("", "exec " PROGRAMS "counted %s", cases[i][0]);
        cr_assert_eq(run.status, 128 + SIGABRT, "%s: status %d", cases[i][0], run.status);
        cr_assert_eq(fnmatch(cases[i][1], run.errors + strlen("cgc: "), 0), 0, "%s", run.errors);
        run = launch("on_misuse=continue", "exec " PROGRAMS "counted %s", cases[i][0]);
        cr_assert_eq(run.status, 0);
        cr_assert_eq(launch_stat(&run, "double_frees") + launch_stat(&run, "invalid_frees"), 1);
    }
}

Test(counted, lost_cycles_are_reported)
{
    struct launch run = launch(NULL, BUILD "cgc leaks -- " PROGRAMS "counted lose_cycles");
    cr_assert_eq(run.status, 23, "status %d: %s", run.status, run.errors);
    cr_assert(strstr(run.errors, "in make_ring "), "%s", run.errors);
    cr_assert(strstr(run.errors, "leaked in 20 allocation(s)"), "%s", run.errors);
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
