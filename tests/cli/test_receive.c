/* The command's side of the protocol, and its symbols, with a program in the library's place. */
#include "fixture.h"

#define ALONE " -- env -u LD_PRELOAD "
#define SENDER ALONE "$PROGRAMS/sender "

COMMAND_SUITE(receive);

Test(receive, names_inlined_and_mangled_frames)
{
    script(23, "cgc leaks --output r.json" SENDER "direct direct");
    expect_output(
        "jq -c '.leaks[] | [.blocks, .bytes, (.stack[:3][] | .function, .inlined)]' r.json",
        "[4,96,\"inlined_helper\",true,\"shop::Cart::add(int)\",null,\"main\",null]");
    expect_output(
        "jq -r '.leaks[0].stack[:2][] | \"\\(.line)p \\(.file)\"' r.json | xargs -L1 sed -n",
        "    send_group(kind);\n    inlined_helper(kind);");
    expect_output("jq -c '.processes[0].command' r.json", "[\"sender\",\"odd\\\\xff\\u001b[2J\"]");
}

Test(receive, finds_debug_files_by_build_id)
{
    script(0, "strip -o bare $PROGRAMS/sender; id=$(readelf -n bare | sed -n 's/.*Build ID: //p');"
              "mkdir -p debug/.build-id/${id:0:2};"
              "objcopy --only-keep-debug $PROGRAMS/sender debug/.build-id/${id:0:2}/${id:2}.debug");
    char *stripped = script(23, "cgc leaks" ALONE "./bare direct").errors;
    expect_in(stripped, "/bare+0x");
    expect_not_in(stripped, "inlined_helper");
    expect_error(23, "cgc leaks --debug-dir debug" ALONE "./bare direct", "in inlined_helper");
}

Test(receive, takes_no_names_from_a_replaced_file)
{
    expect_error(23, "cgc leaks" ALONE "$PROGRAMS/sender-without-id direct", "in inlined_helper");
    script(0, "sed s/inlined_helper/another_helper/ $PROGRAMS/sender-without-id >rebuilt");
    char *report = script(23, "cp $PROGRAMS/sender .; cp rebuilt replacement;"
                              "cgc leaks" ALONE "./sender replace direct")
                       .errors;
    expect_not_in(report, "another_helper");
    report = script(23, "cp $PROGRAMS/sender-without-id other; cp -p rebuilt replacement;"
                        "cgc leaks" ALONE "./other replace direct")
                 .errors;
    expect_in(report, "has changed or gone");
    expect_not_in(report, "_helper");
}

Test(receive, names_the_root_of_a_chain)
{
    expect_error(0, "cgc leaks --reachable" SENDER "reachable chain",
                 "held by global cache+0x10 in sender\n    -> 72 byte(s) in 3 object(s)\n");
}

Test(receive, never_calls_a_broken_report_clean)
{
    expect_error(0, "cgc leaks" SENDER, "no leaks found");
    expect_error(2, "cgc leaks" SENDER "cut", "cut short");
    expect_error(2, "cgc leaks --output r.json" SENDER "damage", "damaged");
    expect_error(2, "NEWER=1 cgc leaks" SENDER, "another release");
    expect_error(2, "STRANGER=1 cgc leaks" SENDER, "sent no report");
}

Test(receive, keeps_processes_apart)
{
    script(23,
           "cgc leaks --output r-%p.json" ALONE "bash -c 'for i in {1..20}; do $PROGRAMS/sender "
           "direct & done; wait; exec $PROGRAMS/sender'");
    expect_output(
        "jq -sc 'map([.leaks[].blocks] | add) | group_by(.) | map([.[0], length])' r-*.json",
        "[[null,1],[2,20]]");
}

Test(receive, waits_for_daemons_on_request)
{
    script(23, "cgc leaks --wait-all" ALONE "bash -c '(while kill -0 $$; do sleep 0.05; done;"
               " $PROGRAMS/sender direct) & exec $PROGRAMS/sender'");
}

Test(receive, applies_the_programs_own_suppressions)
{
    expect_error(0, "cgc leaks" SENDER "direct leak:Cart",
                 "leak:Cart (__lsan_default_suppressions:1): 48");
    script(5, "cgc leaks --exit-code 5" SENDER "direct leak:Basket");
}

Test(receive, gives_an_audits_verdict)
{
    char *clean = script(0, "AUDITS=3 cgc audit" SENDER).errors;
    expect_in(clean, "only what this run exercised");
    expect_in(clean, "VERDICT: clean");
    expect_error(2, "AUDITS=0 cgc audit" SENDER, "VERDICT: inconclusive: no collection ran");
    char *unsafe = script(23, "AUDITS=3 cgc audit" SENDER "hidden align=4 hidden align=2").errors;
    expect_in(unsafe, "allocated by sender in inlined_helper");
    expect_in(unsafe, "CGC_OPTIONS=align=2, and");
    expect_in(unsafe, "VERDICT: not safe to collect: 4 hidden");
    expect_error(23, "AUDITS=3 cgc audit" SENDER "hidden", "cure: keep=sender");
}

Test(receive, takes_a_hundred_thousand_stacks)
{
    script(23, "cgc leaks --output r.json" SENDER "many");
    expect_output("cgc report r.json --format folded | awk '{ sum += $NF } END { print NR, sum }'",
                  "100000 160000000");
}

Test(receive, never_signals_a_process_without_cgc)
{
    expect_error(
        0,
        "sleep 100 & cgc leaks --pid $!; status=$?; kill $!; wait $!; (($? == 143 && status == 2))",
        "is not running under cgc");
    expect_error(2, "cgc leaks --pid 2147483647", "there is no process");
}
