/* Generational, incremental and parallel collection, forced on and checked by verify=1. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <fnmatch.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#define CHECKED "collect_every=1M,poison=1,verify=1,"
#define ALL_ON CHECKED "generational=1,incremental=1,parallel=1"

static void require_tracking(void)
{
    struct launch run =
        launch("collect_every=1M,generational=1,incremental=1", PROGRAMS "model 1 1000 0");
    json_t *problem = json_object_get(json_array_get(run.stats, 0), "write_tracking_problem");
    if (json_is_string(problem))
        cr_skip_test("no write tracking here: %s", json_string_value(problem));
}

static void loses_no_write(const char *scenario)
{
    require_tracking();
    const char *settings[] = {ALL_ON, "collect_every=1M,poison=1,generational=1"};
    for (size_t i = 0; i < 2; i++) {
        struct launch run = launch(settings[i], PROGRAMS "writes %s", scenario);
        expect_collected(&run);
        cr_assert_gt(launch_stat(&run, "minor_collections"), 0);
    }
}

#define WRITE_TEST(scenario)       \
    Test(writes, scenario)         \
    {                              \
        loses_no_write(#scenario); \
    }

WRITE_TEST(into_the_heap)
WRITE_TEST(into_a_mapping)
WRITE_TEST(by_the_kernel)
WRITE_TEST(after_madvise)
WRITE_TEST(then_mremap)
WRITE_TEST(then_realloc)
WRITE_TEST(then_losing_the_descriptor)
WRITE_TEST(then_fork)

Test(writes, of_half_an_unaligned_pointer)
{
    require_tracking();
    struct launch run = launch("collect_every=1M,poison=1,generational=1,align=4",
                               PROGRAMS "writes across_a_page_boundary");
    expect_collected(&run);
    cr_assert_gt(launch_stat(&run, "minor_collections"), 0);
}

Test(writes, to_a_huge_array_during_incremental_marking)
{
    require_tracking();
    struct launch run =
        launch(ALL_ON ",collect_every=8M", PROGRAMS "writes shuffled_during_marking");
    expect_collected(&run);
    cr_assert_gt(launch_stat(&run, "pauses"), 3 * launch_stat(&run, "incremental_collections"));
}

Test(fallback, the_program_may_have_its_own_userfaultfd)
{
    require_tracking();
    struct launch run = launch(ALL_ON ",summary=1", "exec " PROGRAMS "writes with_own_userfaultfd");
    expect_collected(&run);
    cr_assert(strstr(run.errors, "one long pause: the program uses userfaultfd itself"), "%s",
              run.errors);
}

Test(fallback, a_refused_userfaultfd_gives_full_parallel_collections)
{
    struct launch run = launch(
        ALL_ON ",summary=1", "exec strace -f -o /dev/null -e trace=userfaultfd --seccomp-bpf "
                             "-e inject=userfaultfd:error=EPERM " PROGRAMS "writes into_the_heap");
    expect_collected(&run);
    cr_assert_eq(
        launch_stat(&run, "minor_collections") + launch_stat(&run, "incremental_collections"), 0);
    cr_assert_gt(launch_stat(&run, "parallel_collections"), 0);
    cr_assert(strstr(run.errors, "one long pause: userfaultfd is refused"), "%s", run.errors);
}

Test(verify, notices_a_lost_write)
{
    require_tracking();
    struct launch run =
        launch(CHECKED "generational=1", "ulimit -c 0; exec " PROGRAMS "writes lost_on_purpose");
    cr_assert_eq(run.status, 128 + SIGABRT, "%s", run.errors);
    cr_assert(strstr(run.errors, "would have reclaimed the reachable block"));
}

static void model_holds(const char *options, int threads, const char *mechanism)
{
    require_tracking();
    struct launch run = launch(options, PROGRAMS "model 7 8000 %d", threads);
    expect_collected(&run);
    cr_assert_gt(launch_stat(&run, mechanism), 0);
}

Test(model, generational)
{
    model_holds(CHECKED "generational=1", 0, "minor_collections");
}

Test(model, incremental)
{
    model_holds(CHECKED "incremental=1,generational=0", 0, "incremental_collections");
}

Test(model, everything_among_threads)
{
    model_holds(ALL_ON, 3, "parallel_collections");
    model_holds(ALL_ON ",verify=0,poison=0", 3, "minor_collections");
}

Test(model, where_frees_wait)
{
    model_holds(ALL_ON ",mode=protect", 2, "minor_collections");
    model_holds(ALL_ON ",mode=ignore-free", 2, "minor_collections");
}

Test(forced, a_cycle_ends_though_the_program_allocates_seldom)
{
    require_tracking();
    struct launch run =
        launch("collect_every=8M,poison=1,incremental=1", PROGRAMS "shapes allocates_seldom");
    expect_collected(&run);
    cr_assert_geq(launch_stat(&run, "incremental_collections"), 2);
}

Test(automatic, a_small_heap_is_not_tracked)
{
    struct launch run = launch("collect_every=1M", PROGRAMS "shapes stopped_in_the_fast_paths");
    expect_collected(&run);
    cr_assert_eq(
        launch_stat(&run, "minor_collections") + launch_stat(&run, "incremental_collections"), 0);
}

static struct launch launch_with_short_pauses(const char *settings, const char *scenario)
{
    require_tracking();
    char options[64];
    snprintf(options, sizeof options, "%s,log=/dev/stdout", settings);
    struct launch run = launch(options, "exec " PROGRAMS "shapes %s", scenario);
    if (json_is_string(json_object_get(json_array_get(run.stats, 0), "write_tracking_problem")))
        cr_skip_test("tracking is not automatic under a seccomp filter");
    expect_collected(&run);
    return run;
}

Test(automatic, a_big_heap_is_marked_in_slices_and_by_generation)
{
    struct launch run = launch_with_short_pauses("pause_target=1", "leaks_a_gibibyte");
    cr_assert_gt(launch_stat(&run, "incremental_collections"), 0);
    cr_assert_gt(launch_stat(&run, "minor_collections"), launch_stat(&run, "collections") / 2);
}

Test(census, spares_a_heap_that_grows_and_does_not_hide_a_later_leak)
{
    struct launch run = launch_with_short_pauses("pause_target=1", "grows_and_then_leaks");
    const char *census = strstr(run.output, "kind=census");
    cr_assert(census, "%s", run.output);
    cr_assert(strstr(census, "reclaimed_bytes=") == strstr(census, "reclaimed_bytes=0 "));
    cr_assert_gt(launch_stat(&run, "reclaimed_bytes"), 7e8);
    cr_assert_lt(launch_stat(&run, "peak_heap_bytes"), 1.6e9);
}

/* Whether such a cycle ends in one untracked pause depends on the machine's speed. */
Test(census, that_finds_garbage_goes_on_and_loses_no_write)
{
    require_tracking();
    for (int target = 2; target <= 7; target++) {
        char options[64];
        snprintf(options, sizeof options, "poison=1,pause_target=%d", target);
        struct launch run = launch(options, PROGRAMS "shapes grows_and_leaks_in_turns");
        expect_collected(&run);
    }
}

Test(census, is_not_taken_while_a_finalizer_may_be_due)
{
    struct launch run = launch_with_short_pauses("pause_target=1", "grows_while_a_finalizer_waits");
    cr_assert_gt(launch_stat(&run, "incremental_collections"), 0);
    cr_assert(!strstr(run.output, "kind=census"), "%s", run.output);
}

Test(log, has_a_line_for_each_collection)
{
    struct launch run = launch("collect_every=4M,pause_target=0,log=/dev/stdout",
                               "exec " PROGRAMS "writes into_the_heap");
    expect_collected(&run);
    size_t lines = 0;
    for (char *rest = run.output, *line; (line = strtok_r(rest, "\n", &rest)); lines++) {
        cr_assert_eq(
            fnmatch("pid=* collection=* kind=full stops=1 parallel=? pause_ms=*.??? max_pause_ms=* "
                    "live_bytes=* reclaimed_bytes=* heap_bytes=*",
                    line, 0),
            0, "%s", line);
    }
    cr_assert_eq(lines, launch_stat(&run, "collections"));
    cr_assert(launch_stat(&run, "p50_pause_ms") > 0 &&
              launch_stat(&run, "p99_pause_ms") <= launch_stat(&run, "max_pause_ms"));
}
