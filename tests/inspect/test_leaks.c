#include "inspect/reading.h"

Test(leaks, none_leaves_status_and_errors_alone)
{
    struct launch run = hunt("leaks none", 5);
    cr_assert_str_empty(run.errors);
    cr_assert_eq(launch_stat(&run, "pauses"), 1);
}

Test(leaks, a_lost_cycle_has_one_direct_leak_unless_it_is_held)
{
    struct launch run = hunt("leaks shapes", 23);
    expect_amount(&run, "Direct", " lose_ring ", 1, 24);
    expect_amount(&run, "Indirect", " lose_ring ", 4, 96);
    expect_amount(&run, "Direct", " lose_held_ring ", 1, 5000);
    expect_amount(&run, "Indirect", " lose_held_ring ", 3, 72);
    cr_assert(strstr(run.errors, "of 5000 byte") < strstr(run.errors, "of 24 byte"));
}

Test(leaks, sizes_are_those_asked_for)
{
    struct launch run = hunt("leaks sizes", 23);
    expect_amount(&run, "Direct", " lose ", 4, 17 + 30001 + 70000001);
    expect_amount(&run, "Direct", " lose_resized ", 3, 97 + 900001 + 200003);
    expect_amount(&run, "Direct", " lose_aligned ", 1, 64);
}

Test(leaks, reused_memory_hides_none)
{
    struct launch run = hunt("leaks reused_memory", 23);
    expect_amount(&run, "", "", 4, 44);
}

Test(leaks, dead_frames_hide_none)
{
    struct launch run = hunt("leaks dead_frame", 23);
    expect_amount(&run, "", "", 1, 13);
    run = hunt("leaks dead_frame_and_quick_exit", 23);
    expect_amount(&run, "", "", 1, 13);
}

Test(leaks, a_register_of_the_caller_of_exit_is_a_root)
{
    hunt("leaks held_in_register", 0);
}

Test(leaks, are_reported_after_standard_error_is_closed)
{
    struct launch run = hunt("leaks closed_errors", 23);
    expect_amount(&run, "", "", 1, 19);
}

Test(leaks, a_child_answers_only_for_its_own)
{
    struct launch run = hunt("leaks children", 23);
    expect_amount(&run, "", " lose_in_child ", 1, 7);
    expect_amount(&run, "", "", 2, 1007);
    cr_assert_eq(count_of(run.errors, "SUMMARY"), 2);
}

Test(leaks, forks_and_exits_among_busy_threads)
{
    struct launch run = hunt("leaks busy_threads", 0);
    expect_amount(&run, "", "", 10, 70);
}

Test(leaks, exit_code_and_output)
{
    struct launch run = launch("mode=leaks,exit_code=0", "exec " PROGRAMS "leaks dead_frame");
    cr_assert(run.status == 0 && strstr(run.errors, "SUMMARY"));
    run = launch("mode=leaks,exit_code=9,output=/dev/stdout", "exec " PROGRAMS "leaks dead_frame");
    cr_assert(run.status == 9 && strstr(run.output, "SUMMARY") && run.errors[0] == '\0');
}

static const char *const stack_programs[] = {"stacks", "stacks-framed"};

static struct launch hunt_stacks(size_t program, const char *scenario)
{
    char command[64];
    snprintf(command, sizeof command, "%s %s", stack_programs[program], scenario);
    return hunt(command, 23);
}

Test(stacks, that_differ_only_far_out_are_told_apart)
{
    for (size_t program = 0; program < 2; program++) {
        const char *report = hunt_stacks(program, "paths").errors;
        struct amount amount;
        size_t groups = 0;
        for (char *group; (group = next_group(&report, &amount)) != NULL; free(group)) {
            size_t path = 0;
            for (const char *turn = group; (turn = strstr(turn, " in go_")) != NULL; turn++)
                path = path << 1 | (turn[strlen(" in go_")] == 'r');
            cr_assert(amount.blocks == 3 && amount.bytes == 3 * path, "%s", group);
            groups++;
        }
        cr_assert_eq(groups, 256);
    }
}

Test(stacks, go_through_odd_frames_and_signals)
{
    for (size_t program = 0; program < 2; program++) {
        struct launch run = hunt_stacks(program, "odd_frames");
        expect_amount(&run, "", " interrupted ", 2, 2);
        expect_amount(&run, "", " main ", 23, 23);
    }
}

Test(stacks, end_at_broken_frames)
{
    for (size_t program = 0; program < 2; program++) {
        struct launch run = hunt_stacks(program, "broken_frames");
        expect_amount(&run, "", " in_coroutine ", 1, 1);
        expect_amount(&run, "", " under_generated_code ", 1, 1);
        expect_amount(&run, "", " under_bad_frame ", 6, 6);
    }
}

Test(stacks, that_agree_in_128_frames_are_one)
{
    struct launch run = hunt_stacks(0, "deep");
    expect_amount(&run, "", "", 5000, 15000);
    cr_assert_leq(count_of(run.errors, "Direct leak"), 128);
    cr_assert(strstr(run.errors, "#127 ") && !strstr(run.errors, "#128 "));
}

Test(stacks, name_libraries_that_were_closed)
{
    struct launch run = hunt_stacks(0, "closed_plugins");
    expect_amount(&run, "", " in plugin_lose (" PROGRAMS "libfirst.so+", 2, 18);
    expect_amount(&run, "", " in plugin_lose (" PROGRAMS "libother.so+", 4, 36);
}

Test(stacks, are_stored_once)
{
    struct launch run = hunt_stacks(0, "crowd");
    cr_assert_eq(count_of(run.errors, "of 800 byte(s) in 100 object(s)"), 20000);
    cr_assert_lt(run.peak_kib, 120 * 1024);
}

Test(sanitizer, ignored_disabled_and_suppressed)
{
    struct launch run = hunt("sanitizer ignored", 23);
    expect_amount(&run, "", "", 1, 3);
    hunt("sanitizer suppressed_holder", 0);
}

Test(sanitizer, root_regions)
{
    struct launch run = hunt("sanitizer region", 23);
    expect_amount(&run, "Direct", "", 2, 32);
    expect_amount(&run, "Indirect", "", 1, 5);
}

Test(sanitizer, recoverable_check_and_turning_off)
{
    struct launch run = hunt("sanitizer recoverable", 0);
    expect_amount(&run, "", "", 1, 3);
}

Test(sanitizer, an_early_check_is_the_only_one)
{
    cr_assert_str_empty(hunt("sanitizer early_check_fails", 23).output);
    cr_assert_str_empty(hunt("sanitizer early_check_passes", 0).errors);
}
