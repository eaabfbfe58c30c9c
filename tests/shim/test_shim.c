#include "support/launch.h"

#include <criterion/criterion.h>
#include <stdlib.h>
#include <string.h>

#define OFTEN "collect_every=1M,poison=1"

static struct launch passes_as_under_glibc(const char *scenario)
{
    struct launch run = launch(NULL, PROGRAMS "surface %s", scenario);
    cr_assert_eq(run.status, 0, "under glibc: %s", run.errors);
    run = launch("", PROGRAMS "surface %s", scenario);
    cr_assert_eq(run.status, 0, "%s", run.errors);
    cr_assert_gt(launch_stat(&run, "peak_heap_bytes"), 0, "the library did not take over");
    return run;
}

Test(surface, zero_sizes)
{
    passes_as_under_glibc("zero_sizes");
}

Test(surface, overflow)
{
    passes_as_under_glibc("overflow");
}

Test(surface, alignment)
{
    passes_as_under_glibc("alignment");
}

Test(surface, contents)
{
    passes_as_under_glibc("contents");
}

Test(surface, errno_is_kept_through_collections)
{
    struct launch run = passes_as_under_glibc("errno_is_kept");
    expect_collected(&run);
}

Test(surface, information)
{
    struct launch run = passes_as_under_glibc("information");
    cr_assert(strstr(run.output, "<total type=\"small\"") && strstr(run.errors, "Total (cgc)"));
}

Test(surface, other_names)
{
    cr_assert_eq(launch("", PROGRAMS "surface other_names").status, 0);
}

static struct launch survives(const char *options, const char *scenario)
{
    struct launch run = launch(options, PROGRAMS "tenancy %s", scenario);
    if (run.status == 77)
        cr_skip_test("needs privileges");
    expect_collected(&run);
    cr_assert_str_empty(run.errors);
    return run;
}

Test(tenancy, malloc_before_libc_starts)
{
    survives(OFTEN, "leak_and_check");
}

Test(tenancy, malloc_after_exit_began)
{
    survives(OFTEN, "after_exit_began");
}

Test(tenancy, malloc_after_thread_destructors_strands_no_heap)
{
    struct launch run = survives(OFTEN, "after_thread_destructors");
    cr_assert_lt(launch_stat(&run, "peak_heap_bytes"), 4 << 20);
}

Test(tenancy, thousands_of_threads)
{
    survives("poison=1", "thousands_of_threads");
}

Test(tenancy, fork_while_threads_allocate_and_collect)
{
    struct launch run = survives(OFTEN, "fork_among_busy_threads");
    cr_assert_eq(json_array_size(run.stats), 21);
}

Test(tenancy, vfork_spawn_and_daemon)
{
    survives(OFTEN, "other_ways_to_start_processes");
}

Test(tenancy, ulimit_v)
{
    survives("poison=1", "tight_address_space");
}

Test(tenancy, strict_accounting)
{
    survives("poison=1", "tight_commit");
}

/* From the Nth call on, every mmap fails, or every third. */
Test(tenancy, failing_mmap)
{
    double reclaimed = 0, skipped = 0;
    struct launch loading = launch("", "strace -e trace=mmap true 2>&1 | grep -c ^mmap");
    int by_loader = (int)strtol(loading.output, NULL, 10);
    for (int first = by_loader + 1; first < by_loader + 50; first++) {
        struct launch run =
            launch(OFTEN ",incremental=1,parallel=1",
                   "exec strace -o /dev/null -e trace=mmap -e "
                   "inject=mmap:error=ENOMEM:when=%d+%d " PROGRAMS "tenancy copes_with_failure",
                   first, first % 2 ? 1 : 3);
        cr_assert_eq(run.status, 0, "from call %d: status %d: %s", first, run.status, run.errors);
        reclaimed += launch_stat(&run, "reclaimed_bytes");
        skipped += launch_stat(&run, "skip_reasons.no_memory");
    }
    cr_assert(reclaimed > 0 && skipped > 0);
}

Test(tenancy, a_cgroup_limit_quickens_the_pace)
{
    if (launch(NULL, "unshare -rm mount -t tmpfs none /sys/fs/cgroup").status != 0)
        cr_skip_test("needs a mount namespace");
    struct launch run =
        launch("", "exec unshare -rm bash -c 'cd /sys/fs && mount -t tmpfs none cgroup && mkdir "
                   "cgroup/memory && "
                   "echo 8000000 | tee cgroup/memory.max >cgroup/memory/memory.limit_in_bytes && "
                   "exec " PROGRAMS "tenancy leak_and_check'");
    expect_collected(&run); /* with no limit, 8 MiB would be too little for that */
    cr_assert_lt(launch_stat(&run, "peak_heap_bytes"), 8000000);
}

Test(tenancy, malloc_fails_cleanly_at_the_edge_of_ulimit_v)
{
    cr_assert_eq(launch("pause_target=0", PROGRAMS "tenancy largest_block_that_fits").status, 0);
}

Test(tenancy, a_large_block_may_be_freed_with_its_guard_page)
{
    cr_assert_eq(launch("", PROGRAMS "tenancy guard_page_is_freed").status, 0);
    survives("mode=protect", "guard_page_is_freed");
}

Test(tenancy, mlockall)
{
    survives(OFTEN, "locked_memory");
}

Test(tenancy, the_heap_takes_few_mappings)
{
    cr_assert_eq(launch("", PROGRAMS "tenancy few_mappings").status, 0);
}

Test(tenancy, reports_survive_a_closed_standard_error_and_a_change_of_folder)
{
    struct launch run = launch(
        OFTEN,
        "cd \"$(mktemp -d)\" && CGC_OPTIONS=$CGC_OPTIONS,summary=1,stats=s%%%%.json " PROGRAMS
        "tenancy closes_everything_and_moves && cat s%%.json && rm -r \"$PWD\"");
    cr_assert_eq(run.status, 0);
    cr_assert(strstr(run.errors, "collections reclaimed ") &&
              strstr(run.errors, "ms in all, longest"));
    cr_assert(strstr(run.output, "\"version\": 1"));
}

Test(tenancy, no_descriptor_is_held_unless_a_report_needs_standard_error)
{
    const char *settings[] = {"", "mode=audit,summary=1,output=/dev/null",
                              "mode=leaks,exit_code=0,output=/dev/null"};
    for (size_t i = 0; i < 3; i++)
        cr_assert_str_eq(launch(settings[i], "exec ls /proc/self/fd").output, "0\n1\n2\n3\n");
}

Test(options, a_mistake_turns_reclaiming_off)
{
    struct launch run = launch("", "CGC_OPTIONS=$CGC_OPTIONS,collect_every=1M,kep=x exec " PROGRAMS
                                   "tenancy leak_and_check");
    cr_assert_eq(run.status, 0);
    cr_assert_str_eq(run.errors,
                     "cgc: unknown option 'kep'; the nearest is 'keep'. Reclaiming is off.\n");
    cr_assert_eq(launch_stat(&run, "reclaimed_bytes"), 0);
    cr_assert_gt(launch_stat(&run, "skip_reasons.bad_option"), 0);
}

Test(options, an_unwritable_statistics_file_is_named)
{
    struct launch run = launch("stats=/nonexistent/s", "exec " PROGRAMS "surface zero_sizes");
    cr_assert_str_eq(run.errors, "cgc: cannot write /nonexistent/s: No such file or directory\n");
}
