/* The surroundings that servers run in. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <string.h>
#include <sys/syscall.h>

#define OPTIONS "collect_every=512K,poison=1"
#define TEXT(number) #number
#define REFUSING(call) PROGRAMS "../roots/refuse " TEXT(call)
#define SYSTEMD PROGRAMS "confine kill " SOURCES "systemd.calls"
#define DOCKER PROGRAMS "confine refuse " SOURCES "docker.calls"

enum { STATUS_UNSUPPORTED = 77 };

static struct launch run(const char *options, const char *prefix, const char *command)
{
    struct launch result = launch(options, "exec %s " PROGRAMS "%s", prefix, command);
    if (result.status == STATUS_UNSUPPORTED)
        cr_skip_test("not possible on this machine");
    expect_collected(&result);
    return result;
}

static void run_unhindered(const char *options, const char *prefix, const char *command)
{
    struct launch result = run(options, prefix, command);
    cr_assert_eq(launch_stat(&result, "skipped_collections"),
                 launch_stat(&result, "skip_reasons.thread_silent"), "%s", command);
    cr_assert_lt(launch_stat(&result, "skipped_collections"), launch_stat(&result, "collections"));
}

#define COLLECTS(program, scenario)                          \
    Test(program, scenario)                                  \
    {                                                        \
        run_unhindered(OPTIONS, "", #program " " #scenario); \
    }

static void run_confined(const char *filter)
{
    run_unhindered(OPTIONS, filter, "service shares_a_page");
    run_unhindered(OPTIONS, filter, "service shares_much");
    run_unhindered(OPTIONS ",parallel=1", filter, "service drops_root");
    run_unhindered(OPTIONS, filter, "small_stacks coroutine");
    run_unhindered(OPTIONS, filter, "../roots/pointers held_by_kernel");
    run_unhindered(OPTIONS, filter, "../roots/mappings protected_since");
}

Test(filter, systemd)
{
    run_confined(SYSTEMD);
}

Test(filter, docker)
{
    run_confined(DOCKER);
    run_unhindered(OPTIONS, DOCKER, "service shares_much_and_stays_small");
}

Test(filter, the_published_list_is_complete_and_allowed)
{
    struct launch result = launch(NULL, SOURCES "check-system-calls");
    cr_assert_eq(result.status, 0, "%s", result.output);
}

Test(output, survives_a_limit_on_file_size)
{
    run_unhindered(OPTIONS ",log=/dev/stdout", "", "service may_not_write_files");
    struct launch result = launch(OPTIONS ",log=/dev/stdout,stats=/dev/stdout,summary=1",
                                  "exec " PROGRAMS "service sandboxed_without_files");
    cr_assert(result.status == 0 || result.status == STATUS_UNSUPPORTED, "%d", result.status);
}

Test(output, survives_a_closed_pipe)
{
    run_unhindered(OPTIONS ",summary=1", "2> >(exec true)", "service drops_root");
}

Test(output, names_the_program_and_not_its_title)
{
    struct launch result = run(OPTIONS ",summary=1", "", "service sets_its_title");
    cr_assert(strstr(result.errors, "cgc: service["), "%s", result.errors);
}

#if HAS_FUSE3
COLLECTS(fuse3, open_files)
#endif

COLLECTS(service, smaps_says_nothing)

Test(service, epoll_looks_empty)
{
    run_unhindered(OPTIONS, "", "service epoll_looks_empty");
    struct launch result = run(OPTIONS, REFUSING(SYS_epoll_ctl), "service epoll_looks_empty");
    cr_assert_gt(launch_stat(&result, "skip_reasons.no_proc"), 0);
}

COLLECTS(small_stacks, coroutine)
COLLECTS(small_stacks, signal_stack)
COLLECTS(small_stacks, sharing_a_mapping)
COLLECTS(small_stacks, few_contexts_made)

#define SKIPS(program, scenario, reason)                                 \
    Test(program, scenario)                                              \
    {                                                                    \
        struct launch result = run(OPTIONS, "", #program " " #scenario); \
        cr_assert_gt(launch_stat(&result, "skip_reasons." reason), 0);   \
    }

COLLECTS(async_io, idle_ring)
COLLECTS(async_io, much_used_ring)
COLLECTS(async_io, idle_context)
COLLECTS(async_io, unused_context)
SKIPS(async_io, busy_ring, "io_uring")
SKIPS(async_io, repeating_request, "io_uring")
SKIPS(async_io, after_repeating_requests, "io_uring")
SKIPS(async_io, after_messages, "io_uring")
SKIPS(async_io, busy_context, "kernel_aio")
SKIPS(async_io, inline_submissions, "kernel_aio")

#if HAS_LIBURING
COLLECTS(liburing, much_used)
SKIPS(liburing, old_timer, "io_uring")
#endif

Test(async_io, the_option_collects_all_the_same)
{
    run_unhindered(OPTIONS ",async_io=collect", "", "async_io always_busy");
}

Test(async_io, an_audit_tells_whether_that_is_safe)
{
    struct launch result = launch(OPTIONS ",mode=audit", "exec " PROGRAMS "async_io always_busy");
    if (result.status == STATUS_UNSUPPORTED)
        cr_skip_test("not possible on this machine");
    cr_assert_gt(launch_stat(&result, "collections"), 0);
    cr_assert_eq(launch_stat(&result, "hidden_blocks"), 0);
    result = launch(OPTIONS ",mode=audit", "exec " PROGRAMS "async_io busy_ring");
    cr_assert_eq(result.status, 0, "%s", result.errors);
    cr_assert_gt(launch_stat(&result, "hidden_blocks"), 0);
}

COLLECTS(jail, threads_old_and_new)
COLLECTS(jail, held_by_kernel)
SKIPS(jail, busy_ring, "io_uring")
SKIPS(jail, forks, "no_proc")
SKIPS(jail, closes_everything, "no_proc")

Test(jail, under_systemds_filter)
{
    run_unhindered(OPTIONS, PROGRAMS "confine kill <(cat " SOURCES "systemd.calls; echo chroot)",
                   "jail held_by_kernel");
}

COLLECTS(peers, with_none)
COLLECTS(peers_jemalloc, with_jemalloc)
COLLECTS(peers_mimalloc, with_mimalloc)
COLLECTS(peers_tcmalloc_minimal, with_tcmalloc)

static void expect_told(struct launch result, int status)
{
    cr_assert_eq(result.status, status, "%d: %s", result.status, result.errors);
    cr_assert(strstr(result.errors, "its own malloc"), "%s", result.errors);
}

Test(own_malloc, is_named_and_never_called_clean)
{
    enum { INCONCLUSIVE = 2 };
    expect_told(launch(NULL, CGC " run -- " PROGRAMS "own_malloc"), 0);
    expect_told(launch(NULL, CGC " leaks -- " PROGRAMS "own_malloc"), INCONCLUSIVE);
    expect_told(launch(NULL, CGC " audit -- " PROGRAMS "own_malloc"), INCONCLUSIVE);
    expect_told(launch(NULL, "coproc { exec " CGC " run -- " PROGRAMS "own_malloc wait 2>&-; }; "
                             "read -u $COPROC; " CGC " leaks --pid $COPROC_PID >&2"),
                INCONCLUSIVE);
    cr_assert_str_eq(launch(NULL, CGC " run -- true").errors, "");
}

Test(own_malloc, that_passes_calls_on_is_checked)
{
    cr_assert_eq(launch(NULL, "FORWARD=1 " CGC " leaks -- " PROGRAMS "own_malloc").status, 23);
}
