/* Runs the scenario programs of this folder under the preloaded library. */
#include "support/launch.h"

#include <criterion/criterion.h>

enum { STATUS_UNSUPPORTED = 77 };

static void expect_pass(const char *command)
{
    struct launch run = launch("collect_every=512K,poison=1", "exec %s", command);
    if (run.status == STATUS_UNSUPPORTED)
        cr_skip_test("not possible on this machine");
    expect_collected(&run);
    cr_assert_eq(launch_stat(&run, "skipped_collections"),
                 launch_stat(&run, "skip_reasons.thread_silent"));
}

#define PASSES(program, scenario)                     \
    Test(program, scenario)                           \
    {                                                 \
        expect_pass(PROGRAMS #program " " #scenario); \
    }

PASSES(pointers, built_by_instructions)
PASSES(pointers, in_code_that_builds_something_else)
PASSES(pointers, top_byte_deep_in_a_block)
PASSES(pointers, top_byte_given_back)
PASSES(pointers, in_tagged_memory)
PASSES(pointers, in_longest_vector)
PASSES(pointers, in_matrix)
PASSES(pointers, finished_threads_tls_keeps_nothing)

PASSES(calls, every_register_survives)
PASSES(calls, descriptor_from_the_kernel)
PASSES(calls, descriptor_from_the_stream)
PASSES(calls, waits_after_suspension)
PASSES(calls, restorer_is_hidden)

Test(small_space, holds_every_region)
{
    expect_pass("env ADDRESS_BITS=39 " PROGRAMS "small_space fits");
    expect_pass("env ADDRESS_BITS=42 " PROGRAMS "small_space fits");
}
