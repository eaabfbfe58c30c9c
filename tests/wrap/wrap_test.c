#include "support/launch.h"

#include <criterion/criterion.h>

#define OPTIONS "collect_every=512K,poison=1"

enum { STATUS_UNSUPPORTED = 77 };

static struct launch run_scenario(const char *program, const char *scenario)
{
    struct launch run = launch(OPTIONS, "exec '%s/%s' %s", PROGRAMS, program, scenario);
    if (run.status == STATUS_UNSUPPORTED)
        cr_skip_test("not possible on this machine");
    expect_collected(&run);
    return run;
}

#define SCENARIO_TEST(program, scenario)   \
    Test(program, scenario)                \
    {                                      \
        run_scenario(#program, #scenario); \
    }

SCENARIO_TEST(waits, all_waits)

Test(waits, known_only_from_the_wrappers)
{
    struct launch run = launch(OPTIONS, "cd '%s' && LD_PRELOAD+=:./libone_stub.so exec ./waits %s",
                               PROGRAMS, "unseen_waits");
    expect_collected(&run);
}

SCENARIO_TEST(signals, thread_signals)
SCENARIO_TEST(signals, process_signals)
SCENARIO_TEST(signals, restarting_handler)
SCENARIO_TEST(signals, mask_of_the_call)
SCENARIO_TEST(signals, wait_for_every_signal)
SCENARIO_TEST(signals, stop_as_handler_returns)
SCENARIO_TEST(signals, stop_as_poll_restarts)
SCENARIO_TEST(signals, cancellation)
SCENARIO_TEST(signals, nested_and_abandoned_calls)

SCENARIO_TEST(transfers, pipes)
SCENARIO_TEST(transfers, sockets)
SCENARIO_TEST(transfers, generators)
SCENARIO_TEST(transfers, batches)
SCENARIO_TEST(transfers, cancelled_halfway)
SCENARIO_TEST(transfers, signalled_halfway)
SCENARIO_TEST(transfers, stdio_unseen)

SCENARIO_TEST(file_system, handles)
SCENARIO_TEST(file_system, interrupted_requests)

SCENARIO_TEST(held, messages)
SCENARIO_TEST(held, not_kept)
SCENARIO_TEST(held, signal_values)
SCENARIO_TEST(held, thread_values)
SCENARIO_TEST(held, signal_stack)
SCENARIO_TEST(held, thread_arguments)
SCENARIO_TEST(held, bad_buffers)

SCENARIO_TEST(loading, deep_now)
SCENARIO_TEST(loading, deep_lazy)
SCENARIO_TEST(loading, private_cxx)
SCENARIO_TEST(loading, deep_cxx)

Test(loading, two_cxx_libraries, .disabled = !HAS_LLVM_LIBRARIES)
{
    run_scenario("loading", "two_cxx_libraries");
}

SCENARIO_TEST(operators, standard)
SCENARIO_TEST(operators_replaced, forwarding)

SCENARIO_TEST(sandbox, guard_in_block)

static void expect_skips(const char *scenario, const char *reason, bool expected)
{
    struct launch run = run_scenario("sandbox", scenario);
    cr_assert_eq(launch_stat(&run, reason) > 0, expected, "%s: %s", scenario, reason);
}

Test(sandbox, a_filter_ends_collection)
{
    expect_skips("filter_by_prctl", "skip_reasons.seccomp", true);
    expect_skips("filter_by_seccomp", "skip_reasons.seccomp", true);
}

Test(sandbox, a_probe_does_not)
{
    expect_skips("probes_only", "skip_reasons.seccomp", false);
}

Test(sandbox, a_process_that_shares_memory_ends_collection)
{
    expect_skips("process_sharing_memory", "skip_reasons.vfork", true);
}

Test(sandbox, snapshots_give_way_to_the_programs_userfaultfd)
{
    struct launch run =
        launch(OPTIONS ",incremental=1", "exec '%s/sandbox' own_userfaultfd", PROGRAMS);
    expect_collected(&run);
}
