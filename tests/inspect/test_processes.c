/* The roll of processes, the ways in which they end, and watching one that runs. */
#include "cli/fixture.h"

#include <stdio.h>

#define ENDINGS "$PROGRAMS/endings "
#define STATIC "$PROGRAMS/static-program"
#define TEN_LOST "400 byte(s) in 10 object(s)"
/* Starts a scenario that prints its id once it is ready. $job is the command's. */
#define SERVE(command) "rm -f ready; mkfifo ready; " command " >ready & job=$!; read pid <ready; "

COMMAND_SUITE(processes);

static const char *const starters[] = {"by_clone", "by_fork",   "by_vfork", "by_raw_fork",
                                       "by_spawn", "by_system", "by_popen"};

/* Valid until the next call. */
__attribute__((format(printf, 1, 2))) static const char *text(const char *format, ...)
{
    static char buffer[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(buffer, sizeof buffer, format, arguments);
    va_end(arguments);
    return buffer;
}

static void expect_unchecked(const char *command, const char *reason)
{
    char *errors = script(2, command).errors;
    expect_in(errors, reason);
    expect_in(errors, "inconclusive");
}

Test(processes, ordinary_runs_are_conclusive)
{
    for (size_t i = 0; i < sizeof starters / sizeof *starters; i++) {
        script(0, text("CHILD=/bin/true cgc leaks -- " ENDINGS "%s", starters[i]));
        if (i > 0) /* a clone that fails to execute is left unchecked */
            script(0, text("CHILD=/missing cgc leaks -- " ENDINGS "%s", starters[i]));
    }
    script(0, "cgc leaks -- " ENDINGS "forks && cgc leaks -- " ENDINGS "forks_and_stops");
    script(0, "cgc leaks --wait-all -- sh -c 'yes | head -1; x=$(echo a); sleep 100 & kill $!; "
              "wait; : &'");
    script(0, "BARE=1 cgc leaks -- " ENDINGS "forks");
    expect_error(23, "BARE=1 LOSE=1 cgc leaks -- " ENDINGS "forks", TEN_LOST);
    script(0, "exec cgc leaks -- env " ENDINGS "plain > >(cat)");
}

Test(processes, a_child_without_the_library_is_listed_however_it_started)
{
    for (size_t i = 0; i < sizeof starters / sizeof *starters; i++)
        expect_unchecked(text("CHILD=" STATIC " cgc leaks -- " ENDINGS "%s", starters[i]),
                         "static-program): it sent no report: it is statically linked");
    expect_unchecked("cgc leaks -- " ENDINGS "by_bare_system", "(sh -c exit 0): it sent no report");
    expect_unchecked("cgc leaks -- sh -c 'env -i /bin/true; :'", "without cgc's LD_PRELOAD");
}

Test(processes, a_child_that_ends_unchecked_is_listed)
{
    expect_unchecked("cgc leaks -- sh -c '" ENDINGS "killed; :'", "killed by signal 9");
    expect_unchecked("cgc leaks -- sh -c '" ENDINGS "crash; :'", "crashed with SIGSEGV");
    expect_unchecked("cgc leaks -- sh -c '" ENDINGS "raw_exit; :'", "raw system call");
    expect_unchecked("cgc leaks -- " ENDINGS "raw_child_is_killed", "runs no fork handlers");
    expect_unchecked("cgc leaks -- " ENDINGS "unseen_child", "it sent no report");
    script(2, "cgc audit --collect-every 1K --output r.json -- sh -c '" ENDINGS "killed; :'");
    expect_output(
        "jq -r '.verdict, (.processes[] | select(.checked | not) | .command[1], .notes[])'"
        " r.json",
        "inconclusive\nkilled\nit sent no report: it was killed by signal 9 (Killed)");
    script(0, "cgc leaks --skip endings -- sh -c '" ENDINGS "killed; :'");
}

Test(processes, a_daemon_that_is_left_is_listed)
{
    expect_unchecked("mkfifo ready; cgc leaks -- sh -c '" ENDINGS
                     "idle >ready 2>&- & read p <ready;"
                     "echo $p >pid'; status=$?; kill $(<pid); exit $status",
                     "still running");
}

Test(processes, namespaces)
{
    if (launch(NULL, "unshare -rnpf --mount-proc true").status != 0)
        cr_skip_test("namespaces cannot be made here");
    expect_unchecked("cgc leaks -- sh -c 'unshare -rn true; :'", "another network namespace");
    const char *inside =
        "cgc leaks --skip unshare -- unshare -rpf --mount-proc " ENDINGS "by_spawn";
    script(0, text("CHILD=/bin/true %s", inside));
    expect_unchecked(text("CHILD=" STATIC " %s", inside), "statically linked");
}

Test(processes, a_program_is_checked_before_it_executes_the_next)
{
    script(0, "CHILD=true cgc leaks -- " ENDINGS "becomes");
    expect_error(23, "LOSE=1 CHILD=true cgc leaks -- " ENDINGS "becomes", TEN_LOST);
    expect_error(23, "touch data; LOSE=1 CHILD=./data cgc leaks -- " ENDINGS "becomes",
                 "400 byte(s) leaked in 10 ");
}

Test(processes, other_options_do_not_switch_the_check_off)
{
    expect_error(23, "LOSE=1 cgc leaks -- env -u CGC_OPTIONS " ENDINGS "plain", "lose_on_request");
    expect_unchecked("cgc audit --collect-every 1K -- env CGC_OPTIONS=mode=collect true",
                     "out of the audit mode");
}

Test(processes, an_audit_with_a_gap_is_inconclusive)
{
    expect_unchecked("ulimit -n 64; cgc audit -- " ENDINGS "starves", "was not audited: /proc");
    expect_error(0, "ulimit -n 64; cgc run --mode audit -- " ENDINGS "starves", "no verdict");
}

Test(processes, every_ending_is_checked_and_keeps_its_status)
{
    static const struct {
        const char *scenario;
        int status;
    } endings[] = {{"quick", 7}, {"broken_pipe", 141}, {"cleans_up", 143}, {"crash", 139}};
    for (size_t i = 0; i < sizeof endings / sizeof *endings; i++) {
        const char *scenario = endings[i].scenario;
        expect_error(
            endings[i].status,
            text("ulimit -c 0; LOSE=1 cgc leaks --exit-code 0 -- " ENDINGS "%s; exit $?", scenario),
            TEN_LOST);
        expect_error(endings[i].status,
                     text("ulimit -c 0; cgc run --summary -- " ENDINGS "%s; exit $?", scenario),
                     "peak heap");
    }
    expect_error(23, "LOSE=1 cgc leaks --wait-all -- " ENDINGS "detach",
                 "800 byte(s) leaked in 20");
    expect_error(143, "cgc leaks -- " ENDINGS "exit_races_signal; exit $?", "no leaks found");
}

Test(processes, a_stopped_server_is_checked)
{
    expect_error(23, SERVE("LOSE=1 cgc leaks -- " ENDINGS "idle") "kill -HUP $job; wait $job",
                 TEN_LOST);
    for (int i = 0; i < 6; i++) {
        expect_error(143,
                     text(SERVE("LOSE=1 %s cgc leaks --exit-code 0 -- " ENDINGS
                                "busy") "kill $job $pid; wait $job",
                          i % 2 ? "THREADS=1" : ""),
                     "400 byte(s) leaked in 10 ");
    }
    script(143, SERVE("cgc run --stats s.json -- " ENDINGS "busy") "kill $job; wait $job");
    expect_output("jq .version s.json", "1");
    script(143, SERVE("cgc leaks -- " ENDINGS "sandboxed") "kill $job; wait $job");
}

Test(processes, a_stuck_summary_does_not_save_a_process)
{
    script(143, "mkfifo unread;" SERVE("cgc run --stats unread -- " ENDINGS
                                       "idle") "kill $job; wait $job");
}

Test(processes, the_program_cannot_see_the_handlers)
{
    script(0, "trap '' HUP; " ENDINGS "shows_actions >plain; cgc leaks -- " ENDINGS
              "shows_actions | diff - plain");
}

Test(processes, an_exit_that_interrupts_malloc_gives_up)
{
    const char *reason = "had interrupted malloc";
    expect_error(0, "cgc run --mode leaks -- " ENDINGS "exit_inside_malloc", reason);
    expect_error(0, "THREADS=1 cgc run --mode leaks -- " ENDINGS "exit_inside_malloc", reason);
}

Test(processes, samples_reclaim_only_in_the_collect_mode)
{
    const char *run = SERVE("cgc %s --sample 8K --collect-every 1M --output r.json -- " ENDINGS
                            "swells_and_leaks") "kill $job; wait $job";
    const char *kinds = "jq -c '[.leaks[].kind] | index(\"reclaimed\") != null' r.json";
    script(23, text(run, "leaks")); // NOLINT(*format*)
    expect_output(kinds, "false");
    script(143, text(run, "run")); // NOLINT(*format*)
    expect_output(kinds, "true");
}

/* About 5,000 samples at the peak, and 125 afterwards. */
Test(processes, a_profile_has_the_peak_and_the_present)
{
    script(0, SERVE("cgc run --sample 8K -- " ENDINGS
                    "swells_and_leaks 2>/dev/null") "cgc leaks --pid $pid --reachable --peak "
                                                    "--output r.json; kill $job");
    expect_output("jq -c '[.peak, .reachable] | map(map(select(.stack[0].function == \"swell\")"
                  ".bytes) | add / 1e6) | [.[0] > 36, .[0] < 44, .[1] > 0.5, .[1] < 1.5]' r.json",
                  "[true,true,true,true]");
}

Test(processes, the_id_of_the_command_stands_for_its_program)
{
    expect_error(
        23,
        SERVE("LOSE=1 cgc leaks -- " ENDINGS
              "idle 2>/dev/null") "cgc leaks --pid $job >&2; status=$?; kill $job; exit $status",
        TEN_LOST);
}

/* With snapshots, the number of collections would depend on the machine's speed. */
#define HEALED \
    SERVE("CGC_OPTIONS=pause_target=0 cgc run --collect-every 1M -- " ENDINGS "swells_and_leaks")
#define AND_STOP "; status=$?; kill -KILL $pid; exit $status"

Test(processes, stats_are_read_from_a_stopped_process)
{
    expect_in(script(0, HEALED "kill -STOP $pid; cgc stats --pid $pid --output s.json &&"
                               "cgc stats --pid $pid" AND_STOP)
                  .output,
              "(endings) is collecting.\n");
    expect_output("jq -c '[.collecting, .collections > 30, .reclaimed_bytes > 3e6]' s.json",
                  "[true,true,true]");
}

Test(processes, stats_are_asked_for_where_they_cannot_be_read)
{
    script(0,
           HEALED "cgc stats --pid $pid --output read.json; CHILD=\"cgc stats --pid $pid --output"
                  " asked.json\" " ENDINGS "denies_reading" AND_STOP);
    script(0, "cmp read.json asked.json");
}

Test(processes, stats_say_why_nothing_is_collected)
{
    static const char *const cases[][2] = {
        {"cgc run -- " ENDINGS "sandboxed", "is NOT collecting: a seccomp filter"},
        {"cgc leaks -- " ENDINGS "idle", "is NOT collecting: it runs in the leaks mode"},
        {"CGC_OPTIONS=mod=1 LD_PRELOAD=$BUILD/libcgc.so " ENDINGS "idle", "has a mistake"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        expect_in(script(0, text(SERVE("%s") "cgc stats --pid $job" AND_STOP, cases[i][0])).output,
                  cases[i][1]);
    expect_error(2, "cgc stats --pid $$; exit $?", "is not running under cgc");
}

Test(processes, metrics_satisfy_promtool)
{
    script(0,
           "cp " ENDINGS "'a\"b\\c';" SERVE(
               "cgc run --collect-every 1M -- ./a* swells_and_leaks") "cgc stats --pid $pid "
                                                                      "--output s.prom" AND_STOP);
    expect_output(
        "grep -c '^cgc_collecting{pid=\"[0-9]*\",program=\"a\\\\\"b\\\\\\\\c\"} 1$' s.prom", "1");
    if (launch(NULL, "command -v promtool").status != 0)
        cr_skip_test("promtool is not installed");
    script(0, "promtool check metrics <s.prom");
}
