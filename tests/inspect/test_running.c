/* Sampling, and checks of a running process. */
#include "inspect/reading.h"

static void expect_about(const struct launch *run, const char *function, double bytes)
{
    double ratio = (double)amount_of(run, "", function).bytes / bytes;
    cr_expect(ratio > 0.87 && ratio < 1.13, "%s: %f of the truth\n%s", function, ratio,
              run->errors);
}

/* Small blocks give about 3,000 samples or more, so the margin is seven standard deviations. */
Test(sample, estimates_what_each_stack_leaked)
{
    struct launch run = launch("sample=8K,collect_every=4M", "exec " PROGRAMS "daemon serve");
    expect_collected(&run);
    expect_about(&run, " leak_often ", 400000.0 * 100);
    expect_about(&run, " leak_otherwise ", 400000.0 * 60);
    expect_about(&run, " leak_seldom ", 200.0 * 50000);
    expect_amount(&run, "", " handle_request ", 0, 0);
    cr_assert_gt(amount_of(&run, "Reclaimed", "").bytes, amount_of(&run, "Direct", "").bytes);
}

static json_t *ask(const char *options, const char *scenario, const char *flags)
{
    struct launch run = launch(
        options,
        "ASK='" COMMAND " leaks --format json --output /dev/stdout --pid $TARGET %s' exec " PROGRAMS
        "daemon %s",
        flags, scenario);
    json_t *report = json_loads(run.output, 0, NULL);
    cr_assert(run.status == 0 && report, "status %d\n%s%s", run.status, run.output, run.errors);
    return report;
}

static void expect_ten_lost(json_t *report, json_int_t bytes, bool has_stack)
{
    json_t *leaks = json_object_get(report, "leaks"), *leak = json_array_get(leaks, 0);
    char *text = json_dumps(leaks, 0);
    cr_assert_eq(json_array_size(leaks), 1, "%s", text);
    cr_assert_eq(json_integer_value(json_object_get(leak, "blocks")), 10, "%s", text);
    cr_assert_eq(json_integer_value(json_object_get(leak, "bytes")), bytes, "%s", text);
    cr_assert_eq(strstr(text, "\"lose_ten\"") != NULL, has_stack, "%s", text);
    free(text);
}

Test(request, to_an_idle_process)
{
    expect_ten_lost(ask("mode=leaks,exit_code=0", "idle", ""), 400, true);
    expect_ten_lost(ask("mode=collect", "idle", ""), 480, false);
}

Test(request, to_busy_threads)
{
    expect_ten_lost(ask("mode=leaks,exit_code=0", "busy", ""), 400, true);
    expect_ten_lost(ask("mode=audit", "busy", ""), 400, true);
}

Test(request, finds_the_chain_that_holds_a_group)
{
    json_t *report = ask("mode=leaks,exit_code=0", "idle", "--reachable");
    json_t *largest = json_array_get(json_object_get(report, "reachable"), 0);
    char *text = json_dumps(largest, 0);
    cr_assert_eq(json_integer_value(json_object_get(largest, "bytes")), 101000, "%s", text);
    /* From the global, through the whole list. */
    cr_assert(strstr(text, "global cache ") && strstr(text, "\"blocks\": 101, \"bytes\": 1616"),
              "%s", text);
    free(text);
}

Test(request, is_ignored_in_a_sandbox_that_the_answer_would_break)
{
    struct launch run = launch(
        "mode=leaks",
        "ASK='until grep -q Seccomp:.2 /proc/$TARGET/status; do :; done; " COMMAND
        " leaks --timeout 1 --pid $TARGET; echo status $?' exec " PROGRAMS "daemon sandboxed");
    cr_assert_eq(run.status, 0, "%s", run.errors);
    cr_assert(strstr(run.output, "status ") && !strstr(run.output, "status 0"), "%s", run.output);
    cr_assert(strstr(run.errors, "leaks could not be checked: a seccomp filter"), "%s", run.errors);
}
