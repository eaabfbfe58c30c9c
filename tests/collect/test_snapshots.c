/* Marking beside the program, mostly forced on and checked by verify=1. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <fnmatch.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FORCED "collect_every=4M,poison=1,incremental=1"
#define CHECKED "collect_every=1M,poison=1,verify=1,incremental=1"

static void require_snapshots(void)
{
    struct launch run = launch(CHECKED, PROGRAMS "model 1 1000 0");
    json_t *problem = json_object_get(json_array_get(run.stats, 0), "write_tracking_problem");
    if (launch_stat(&run, "incremental_collections") == 0 && json_is_string(problem))
        cr_skip_test("no snapshots here: %s", json_string_value(problem));
    if (access("/proc/thread-self/children", R_OK) != 0)
        cr_skip_test("this kernel does not list children");
}

static struct launch scenario(const char *options, const char *name)
{
    require_snapshots();
    return launch(options, "ulimit -c 0; exec " PROGRAMS "snapshots %s", name);
}

static struct launch holds(const char *options, const char *name)
{
    struct launch run = scenario(options, name);
    expect_collected(&run);
    cr_assert_gt(launch_stat(&run, "incremental_collections"), 0);
    cr_assert_eq(launch_stat(&run, "skipped_collections"),
                 launch_stat(&run, "skip_reasons.disabled"));
    return run;
}

#define HOLDS(name)           \
    Test(snapshot, name)      \
    {                         \
        holds(FORCED, #name); \
    }

HOLDS(is_killed)
HOLDS(stays_stopped)
HOLDS(is_no_child_to_wait_for)
HOLDS(holds_no_descriptor)
HOLDS(ends_by_itself)
HOLDS(unshares)
HOLDS(changes_user)
HOLDS(forks)
HOLDS(executes)
HOLDS(unshares_descriptors)
HOLDS(collects)
HOLDS(page_is_wiped_on_fork)
HOLDS(pointers_leave_shared_memory)

Test(snapshot, ends_with_the_process)
{
    struct launch run = holds(FORCED, "exits");
    cr_assert(kill((pid_t)strtol(run.output, NULL, 10), 0) == -1 && errno == ESRCH);
}

Test(snapshot, does_not_hold_up_an_end_inside_its_pause)
{
    struct launch run = scenario(FORCED, "exits_in_a_pause");
    cr_assert_eq(run.status, 7, "%s", run.errors);
    cr_assert_gt(launch_stat(&run, "incremental_collections"), 0);
}

Test(snapshot, loses_no_pointer_that_moves)
{
    holds(CHECKED ",collect_every=8M,parallel=1", "shuffles");
}

Test(snapshot, sees_unaligned_pointers)
{
    holds(FORCED ",align=4", "unaligned_pointers");
}

Test(snapshot, blows_the_fuse_if_its_garbage_is_freed)
{
    struct launch run = scenario(FORCED, "hidden_block_is_freed");
    cr_assert(run.status == 0 && strstr(run.errors, "reclaiming is now off"), "%s", run.errors);
    cr_assert_gt(launch_stat(&run, "skip_reasons.fuse"), 0);
}

/* Without collect_every, which keeps freed slots out of the bins. */
Test(snapshot, spares_the_next_block_in_a_slot_that_it_took_for_garbage)
{
    struct launch run = scenario("poison=1,incremental=1", "hidden_block_is_reused");
    cr_assert(run.status == 0 && strstr(run.errors, "reclaiming is now off"), "%s", run.errors);
}

Test(snapshot, is_left_alone_by_the_child_of_a_vfork)
{
    struct launch run = scenario(FORCED, "allocates_after_vfork");
    expect_collected(&run);
}

/* With one thread and without verify=1, a second stop could only be for the tables. */
static void tables_need_no_pause(const char *name)
{
    require_snapshots();
    struct launch run = launch(FORCED ",log=/dev/stdout", PROGRAMS "snapshot_tables %s", name);
    expect_collected(&run);
    cr_assert_geq(launch_stat(&run, "incremental_collections"), 3);
    cr_assert_eq(launch_stat(&run, "incremental_collections"), launch_stat(&run, "collections"));
    cr_assert_null(strstr(run.output, "stops=2"), "%s", run.output);
    run = launch(FORCED ",verify=1", PROGRAMS "snapshot_tables %s", name);
    expect_collected(&run);
}

Test(tables, finalizers_become_due_in_order_without_a_pause)
{
    tables_need_no_pause("finalizers_run_in_order");
}

Test(tables, pins_contexts_and_ephemerons_keep_blocks_without_a_pause)
{
    tables_need_no_pause("tables_keep_blocks");
}

Test(tables, links_end_with_their_holder_without_a_pause)
{
    tables_need_no_pause("orphaned_links_end");
}

static struct launch tables_hold(const char *name)
{
    require_snapshots();
    struct launch run = launch(FORCED, PROGRAMS "snapshot_tables %s", name);
    expect_collected(&run);
    cr_assert_gt(launch_stat(&run, "incremental_collections"), 0);
    return run;
}

Test(tables, a_link_that_is_read_during_a_snapshot_keeps_its_target)
{
    tables_hold("link_is_read_meanwhile");
}

Test(tables, a_finalizer_finds_its_links_cleared)
{
    tables_hold("finalizer_reads_a_link");
}

Test(tables, a_block_in_the_slot_of_a_due_one_is_not_finalized)
{
    tables_hold("due_block_is_freed_meanwhile");
}

Test(tables, a_new_link_to_a_snapshots_garbage_blows_the_fuse)
{
    struct launch run = tables_hold("garbage_gets_a_link_meanwhile");
    cr_assert_gt(launch_stat(&run, "skip_reasons.fuse"), 0);
}

Test(tables, a_confirming_snapshot_sees_new_ephemerons)
{
    struct launch run = tables_hold("garbage_becomes_a_value_meanwhile");
    cr_assert_eq(launch_stat(&run, "skip_reasons.fuse"), 0);
}

Test(tables, a_confirming_snapshot_keeps_the_order_of_finalizers)
{
    tables_hold("due_block_gets_a_holder_meanwhile");
}

Test(verify, notices_a_block_that_the_snapshot_missed)
{
    struct launch run = scenario(FORCED ",verify=1", "hidden_block_comes_back");
    cr_assert_eq(run.status, 128 + SIGABRT, "%s", run.errors);
    cr_assert(strstr(run.errors, "would have reclaimed the reachable block"));
}

static void falls_back(const char *name, const char *reason)
{
    struct launch run = scenario(FORCED ",summary=1", name);
    expect_collected(&run);
    cr_assert(strstr(run.errors, reason), "%s: %s", name, run.errors);
}

Test(fallback, where_memory_is_kept_from_children)
{
    const char *reason = "long pause: the program keeps some of its memory from children";
    falls_back("heap_is_wiped_on_fork", reason);
    falls_back("heap_is_not_forked", reason);
    falls_back("mapping_is_wiped_on_fork", reason);
    falls_back("mapping_is_not_forked", reason);
}

Test(fallback, where_the_program_has_a_userfaultfd)
{
    falls_back("has_own_userfaultfd", "long pause: the program uses userfaultfd itself");
}

Test(fallback, where_the_copies_would_break_the_bound)
{
    falls_back("rewrites_the_heap", "long pause: the program wrote to too many pages");
}

Test(fallback, on_one_processor)
{
    struct launch run = launch("pause_target=1,summary=1",
                               "exec taskset -c \"$(cut -d' ' -f39 /proc/self/stat)\" " PROGRAMS
                               "shapes leaks_a_gibibyte");
    expect_collected(&run);
    cr_assert_eq(launch_stat(&run, "incremental_collections"), 0);
    cr_assert(strstr(run.errors, "long pause: there is only one processor"), "%s", run.errors);
}

static void model_holds(const char *options, int threads)
{
    require_snapshots();
    struct launch run = launch(options, PROGRAMS "model 7 8000 %d", threads);
    expect_collected(&run);
    cr_assert_gt(launch_stat(&run, "incremental_collections"), 0);
}

Test(model, with_snapshots)
{
    model_holds(CHECKED, 0);
    model_holds(CHECKED ",generational=1,verify=0", 0);
}

Test(model, with_snapshots_among_threads)
{
    model_holds(CHECKED ",parallel=1", 3);
    model_holds(CHECKED ",verify=0,poison=0", 3);
}

Test(model, with_snapshots_where_frees_wait)
{
    model_holds(CHECKED ",mode=protect", 2);
    model_holds(CHECKED ",mode=ignore-free", 2);
}

Test(forced, a_cycle_ends_though_the_program_allocates_seldom)
{
    require_snapshots();
    struct launch run =
        launch("collect_every=8M,poison=1,incremental=1", PROGRAMS "shapes allocates_seldom");
    expect_collected(&run);
    cr_assert_geq(launch_stat(&run, "incremental_collections"), 2);
}

Test(automatic, a_small_heap_gets_no_snapshot)
{
    struct launch run =
        launch("collect_every=1M,pause_target=1000", PROGRAMS "shapes stopped_in_the_fast_paths");
    expect_collected(&run);
    cr_assert_eq(launch_stat(&run, "incremental_collections"), 0);
}

Test(automatic, a_big_heap_gets_snapshots_within_the_bound)
{
    require_snapshots();
    struct launch run =
        launch("pause_target=1,summary=1", "exec " PROGRAMS "shapes grows_and_then_leaks");
    expect_collected(&run);
    if (strstr(run.errors, "only one processor"))
        cr_skip_test("there is only one processor");
    cr_assert_gt(launch_stat(&run, "incremental_collections"), 0);
    cr_assert_gt(launch_stat(&run, "reclaimed_bytes"), 7e8);
    cr_assert_lt(launch_stat(&run, "peak_heap_bytes"), 1.6e9);
}

Test(log, has_a_line_for_each_collection)
{
    struct launch run = launch("collect_every=4M,pause_target=0,log=/dev/stdout",
                               "exec " PROGRAMS "snapshots page_is_wiped_on_fork");
    expect_collected(&run);
    size_t lines = 0;
    for (char *rest = run.output, *line; (line = strtok_r(rest, "\n", &rest)); lines++) {
        cr_assert_eq(
            fnmatch("pid=* collection=* kind=full stops=1 parallel=? pause_ms=*.??? max_pause_ms=* "
                    "live_bytes=* reclaimed_bytes=* heap_bytes=* snapshots=0",
                    line, 0),
            0, "%s", line);
    }
    cr_assert_eq(lines, launch_stat(&run, "collections"));
    cr_assert(launch_stat(&run, "p50_pause_ms") > 0 &&
              launch_stat(&run, "p99_pause_ms") <= launch_stat(&run, "max_pause_ms"));
}
