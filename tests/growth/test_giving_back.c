/* Freed memory goes back to the system: by time, on request, and from the background thread. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <sys/prctl.h>

#define SOON "purge_delay=50"
#define NEVER "purge_delay=600000"
#define WITH_THREAD SOON ",purge_thread=1"

/* Returns what it printed. */
static const char *expect_success(const char *options, const char *then, const char *scenario)
{
    struct launch run = launch(options, "THEN=%s exec " PROGRAMS "bursts %s", then, scenario);
    cr_assert_eq(run.status, 0, "status %d: %s", run.status, run.errors);
    return run.output;
}

#define GIVEN_BACK(scenario)                             \
    Test(by_time, scenario)                              \
    {                                                    \
        expect_success(SOON, "work_lightly", #scenario); \
    }                                                    \
    Test(by_malloc_trim, scenario)                       \
    {                                                    \
        expect_success(NEVER, "trim", #scenario);        \
    }                                                    \
    Test(by_purge_thread, scenario)                      \
    {                                                    \
        expect_success(WITH_THREAD, "sleep", #scenario); \
    }

GIVEN_BACK(small_blocks)
GIVEN_BACK(large_blocks)
GIVEN_BACK(partly_used_spans)
GIVEN_BACK(beside_a_sparse_table)
GIVEN_BACK(freed_by_sleeping_threads)
GIVEN_BACK(freed_for_sleeping_threads)
GIVEN_BACK(freed_for_ended_threads)

Test(by_time, with_default_options)
{
    expect_success("", "work_lightly", "small_blocks");
}

Test(by_time, in_a_program_that_seldom_allocates)
{
    expect_success(SOON, "work_seldom", "large_blocks");
}

Test(by_time, what_a_quiet_program_has_dropped)
{
    struct launch run =
        launch(SOON, "THEN=work_lightly exec " PROGRAMS "bursts dropped_and_then_quiet");
    expect_collected(&run);
}

Test(by_time, not_under_a_filter_that_the_program_installed)
{
    if (prctl(PR_GET_SECCOMP) != 0)
        cr_skip_test("the strict mode cannot be entered under a filter");
    cr_assert_str_eq(expect_success("purge_delay=5", "", "in_a_strict_sandbox"), "alive");
}

Test(by_time, not_before_the_delay)
{
    expect_success(NEVER, "", "kept_for_reuse");
}

Test(by_purge_thread, in_a_forked_child)
{
    expect_success(WITH_THREAD, "sleep", "in_a_forked_child");
}

Test(by_purge_thread, only_on_request)
{
    cr_expect_str_eq(expect_success("", "", "count_threads"), "1");
    cr_expect_str_eq(expect_success(WITH_THREAD, "", "count_threads"), "2");
}

Test(by_purge_thread, which_ends_with_the_main_thread)
{
    cr_expect_str_eq(expect_success(WITH_THREAD, "", "main_thread_exits"), "2");
}

/* Huge pages that a snapshot has split are put together again, which must not fill in the holes. */
Test(by_malloc_trim, between_snapshots)
{
    struct launch run = launch(NEVER ",incremental=1,collect_every=16M",
                               "THEN=trim_and_churn exec " PROGRAMS "bursts partly_used_spans");
    cr_assert_eq(run.status, 0, "status %d: %s", run.status, run.errors);
    if (launch_stat(&run, "incremental_collections") == 0)
        cr_skip_test("no snapshots here");
}
