/* The command with the real library. */
#include "fixture.h"

#define LEAKER " -- $PROGRAMS/leaker "

/* Asks twice, and then lets the server end, which it must do in its own way. */
#define ASK_SERVER(flags)                                                                     \
    "mkfifo in out; cgc run " flags LEAKER "serve <in >out & exec 3>in; read <out;"           \
    "cgc leaks --pid $! >/dev/null; first=$?; cgc leaks --pid $! --output r.json; second=$?;" \
    "exec 3>&-; wait $!; echo $first $second $?"

COMMAND_SUITE(end_to_end);

Test(end_to_end, reports_leaks_and_only_leaks)
{
    expect_error(0, "cgc leaks" LEAKER "tidy", "no leaks found");
    expect_error(23, "cgc leaks" LEAKER "leak",
                 "Direct leak of 300 byte(s) in 3 object(s) allocated from:\n    #0 ");
    expect_error(0, "echo leak:lose_three >rules; cgc leaks --suppressions rules" LEAKER "leak",
                 "(rules:1): 300");
    script(23, "cgc leaks --output old.json" LEAKER "leak");
    expect_error(0, "cgc leaks --baseline old.json" LEAKER "leak", "no new leaks");
}

Test(end_to_end, blames_the_child_and_leaves_its_status)
{
    script(23, "cgc leaks --output r.json" LEAKER "leak_in_child");
    expect_output("jq -c '[(.processes | length), (.leaks[] | .bytes, .stack[0].function), "
                  ".leaks[0].pid == .processes[0].pid]' r.json",
                  "[2,300,\"lose_three\",true]");
}

Test(end_to_end, shows_what_holds_live_memory)
{
    script(0, "cgc leaks --reachable --output r.json" LEAKER "hold");
    expect_output(
        "jq -c '.reachable[] | select(.bytes == 2560) | .chain | [.root, .links[].bytes]' r.json",
        "[\"global registry in leaker\",256,80]");
}

Test(end_to_end, saves_the_words_of_a_chain)
{
    script(0, "cgc leaks --reachable --output r.json" LEAKER "hold");
    script(0, "cgc report r.json --format json | cmp - r.json");
    expect_in(script(0, "cgc report r.json").output, "(offset 0 in the block at 0x");
    expect_in(script(0, "cgc report r.json --format html").output, "(offset 0 in the block at 0x");
    expect_error(2, "sed 's/\"value\": \"0x/&z/' r.json | cgc report -",
                 "\"value\" must be a hexadecimal number");
}

Test(end_to_end, checks_a_running_process)
{
    expect_output(ASK_SERVER("--mode leaks --exit-code 0"), "23 23 0");
    expect_output("jq -c '[.leaks[] | .bytes, .stack[0].function]' r.json", "[300,\"lose_three\"]");
}

Test(end_to_end, gives_sizes_where_there_are_no_stacks)
{
    expect_output(ASK_SERVER(""), "23 23 0");
    expect_output("jq -c '[.leaks[] | .blocks, .block_size >= 100, .stack]' r.json", "[3,true,[]]");
}

Test(end_to_end, writes_statistics_to_each_output)
{
    expect_output("mkfifo in out; cgc run" LEAKER "serve <in >out & exec 3>in; read <out;"
                  "cgc stats --pid $! --output s.json --output s.prom; exec 3>&-; wait $!;"
                  "cgc stats --pid $! --output s.json; echo $?; jq .version s.json; head -c 7 "
                  "s.prom; ls -A | xargs",
                  "2\n1\n# HELP in out s.json s.prom");
    expect_error(2, "cgc stats", "name a running process");
}

Test(end_to_end, audits)
{
    expect_error(0, "cgc audit --collect-every 256K" LEAKER "tidy", "VERDICT: clean");
    char *report = script(23, "cgc audit --collect-every 256K" LEAKER "hide").errors;
    expect_in(report, "allocated by leaker in make_block");
    expect_in(report, "VERDICT: not safe to collect: 32 hidden");
    expect_error(0, "cgc audit --collect-every 256K --keep leaker" LEAKER "hide", "VERDICT: clean");
}
