/* What a team that gates on leaks relies on: rules, filters, outputs and the manual's recipes. */
#include "fixture.h"

#include <stdio.h>

#define SAVED " $DATA/version-1.json "
#define SHAPES " -- $PROGRAMS/shapes "
#define LEAKER " -- $PROGRAMS/leaker "

/* `leaked` prints the bytes of the summary on its input, and `left RULE` those that a rule leaves
 * of r.json. */
#define TOOLS                                                              \
    "set +o pipefail;"                                                     \
    "leaked() { sed -n 's/^SUMMARY.* \\([0-9]*\\) byte(s) leaked.*/\\1/p;" \
    " s/^SUMMARY.* no leaks.*/0/p'; };"                                    \
    "left() { echo \"$1\" >rules; cgc report --suppressions rules r.json | leaked; };"

COMMAND_SUITE(gate);

/* The shape leaks 5 bytes by strdup, 7 by realloc, 9 by posix_memalign and 17 by new[]. */
Test(gate, matches_aliases_and_allocation_functions)
{
    script(23, "cgc leaks --output r.json" SHAPES "functions");
    expect_output(TOOLS "for rule in none __strdup __GI___strdup malloc __interceptor_realloc"
                        " memalign 'operator new[]' 'operator new(' ^arrays$ _ZL6arrays; do"
                        " left \"leak:$rule\"; done | xargs",
                  "38 33 33 33 31 29 21 38 21 38");
}

Test(gate, hides_what_leak_sanitizer_hides)
{
    expect_output(TOOLS "printf 'leak:%s\\n' cache __strdup 'operator new' >rules;"
                        "cgc leaks --suppressions rules" SHAPES "family functions 2>&1 | leaked",
                  "248");
    struct launch peer = script(0, TOOLS "LD_PRELOAD=$(cc -print-file-name=liblsan.so)"
                                         " LSAN_OPTIONS=suppressions=rules:fast_unwind_on_malloc=0"
                                         " $PROGRAMS/shapes family functions 2>&1 | leaked");
    if (!*peer.output)
        cr_skip_test("LeakSanitizer cannot run here");
    cr_expect_str_eq(peer.output, "248\n");
}

Test(gate, hides_held_groups_in_a_saved_report)
{
    script(23, "cgc leaks --output r.json" SHAPES "apart");
    script(0, "cgc report r.json --format json | cmp - r.json");
    expect_output(TOOLS "left leak:cache; left leak:own_bug", "232\n916");
    expect_output(TOOLS "jq 'del(.leaks[].held_by)' r.json >old.json; mv old.json r.json;"
                        "left leak:cache; left $'leak:cache\\nleak:own_bug'",
                  "1132\n0");
}

Test(gate, takes_what_valgrind_generates)
{
#define ALL "family functions wrapper main lambda thread template"
    script(0, "valgrind -q --leak-check=full"
              " --gen-suppressions=all --log-file=log $PROGRAMS/shapes " ALL);
    expect_output(TOOLS "NEW=1 cgc leaks --suppressions log" SHAPES ALL " 2>&1 | leaked", "3000");
}

Test(gate, matches_entries_from_the_innermost_frame)
{
    expect_output(TOOLS "cp" SAVED "r.json; try() { left \"$(printf '%s\\n' { name \"$@\" })\"; };"
                        "{ try Memcheck:Leak fun:malloc fun:strdup;"
                        "try Memcheck:Leak fun:malloc fun:add_customer;"
                        "try Memcheck:Leak ... 'fun:add_*' src:shop.c:80;"
                        "try Memcheck:Leak ... src:shop.c:81;"
                        "try Memcheck,Other:Leak 'fun:*' 'obj:*/libtill.so.?';"
                        "try Memcheck:Leak 'match-leak-kinds: possible, indirect' ...;"
                        "try Memcheck:Param 'write(buf)' ...; } | xargs",
                  "400 1800 400 1800 1760 1440 1800");
#define BAD(lines) "printf '%s\\n' " lines " >rules; cgc report --suppressions rules" SAVED
    expect_error(2, BAD("'#' { name Memcheck:Leak fun:a"), "rules: line 2: this entry has no }");
    expect_error(2, BAD("{ Memcheck:Leak fun:a }"), "line 3: expected Memcheck:Leak");
    expect_error(2, BAD("{ name Memcheck:Leak }"), "line 4: expected a frame");
    expect_error(2, BAD("{ name Memcheck:Leak match-leak-kinds:lost ... }"), "not 'lost'");
}

Test(gate, generates_rules_that_let_new_leaks_through)
{
    expect_output(TOOLS "cp $PROGRAMS/shapes full; strip -g -o named full; strip -o bare full;"
                        "shapes='wrapper main object lambda thread family';"
                        "for program in full named bare; do"
                        " cgc leaks --output $program.supp ./$program $shapes;"
                        " NEW=1 cgc leaks --suppressions $program.supp ./$program $shapes 2>&1 |"
                        " leaked; done | xargs; grep ^leak: full.supp | sort | xargs",
                  "3000 3000 3000\nleak:^cache$ leak:^old_bug$ leak:^own_bug$");
}

Test(gate, shortens_names_and_passes_over_wrappers)
{
    script(23, "cgc leaks --output r.json" SHAPES "template wrapper thread");
    expect_output("cgc report r.json --format junit | grep -o 'name=\"direct[^\"]*'",
                  "name=\"direct leak in shop::Cart&lt;...&gt;::fill(std::string const&amp;, "
                  "std::map&lt;...&gt; const&amp;)\n"
                  "name=\"direct leak in worker\nname=\"direct leak in old_bug");
    expect_in(script(0, "cgc report r.json --full-names").output, "shop::Cart<int>::fill(std::__");
    expect_output("long=$(printf 'x%.0s' {1..90}); for name in \"bool operator< <$long>(a, b)\""
                  " \"(anonymous namespace)::f($long)::{lambda(int)#1}::operator()(int) const\""
                  " \"decltype (a->b) t<$long>::operator>>(int)\" \"t<$long\"; do"
                  " jq --arg name \"$name\" '.leaks[0].stack[0].function = $name'" SAVED
                  "| cgc report - | sed -n 's/.*0x9e9d9 in \\(.*\\) (.lib.*/\\1/p'; done",
                  "operator< <...>(a, b)\n"
                  "(anonymous namespace)::f(...)::{lambda(...)#1}::operator()(...) const\n"
                  "t<...>::operator>>(int)\nt<...>");
}

Test(gate, shows_direct_leaks_first_and_only_the_top)
{
    expect_output("cgc report" SAVED "| grep -o '^[A-Za-z]* leak of [0-9]*' | xargs",
                  "Direct leak of 1400 Direct leak of 40 Indirect leak of 360");
    script(0, "jq '.leaks = [range(30) as $n | .leaks[0] | .stack[1].line = $n + 1]'" SAVED ">r");
    expect_in(script(0, "cgc report r").output, "and 5 more stack(s), with 7000 byte(s) in 35 ");
    expect_output("for top in 0 2; do cgc report r --top $top | grep -c ^Direct; done;"
                  "cgc report r --top 2 --format json | jq '.leaks | length'",
                  "30\n2\n30");
}

Test(gate, picks_programs_and_merges_their_stacks)
{
    script(23, "strip -o one $PROGRAMS/leaker; cp one two; cgc leaks --output r.json --"
               " sh -c './one leak; ./one leak; ./two leak; exit'");
    char *text = script(0, "cgc report r.json --skip sh").output;
    expect_in(text, "Direct leak of 900 byte(s) in 9 object(s)");
    expect_in(text, "seen in: ./one (2 processes), ./two leak (process ");
    expect_output(TOOLS "for flags in '--only t?o' '--only ./o*' '--only o* --only two --skip one';"
                        " do (set -f; cgc report r.json $flags) | leaked; done | xargs",
                  "300 600 300");
    expect_error(2, "cgc report r.json --only ne --exit-code 9 >&2", "leave no process");
}

Test(gate, judges_a_saved_report_only_if_asked)
{
    script(0, "cgc report" SAVED);
    script(9, "cgc report --exit-code 9" SAVED);
    script(0, "jq '.leaks = []'" SAVED "| cgc report --exit-code 9 -");
}

Test(gate, keeps_the_baseline_of_an_incomplete_run)
{
    script(0, "cp" SAVED "known.json; ln -s known.json link.json");
    expect_error(137,
                 "cgc leaks --baseline known.json --output link.json --exit-code 0 --"
                 " sh -c 'kill -9 $$'; exit $?",
                 "link.json is left as it was");
    script(23, "jq '.processes += [{pid: 5, checked: false}] | .leaks[0].stack = []'" SAVED
               "| cgc report - --baseline known.json --output known.json");
    script(0, "cmp known.json" SAVED);
    script(23, "cgc leaks --baseline known.json --output known.json" LEAKER "leak");
    expect_output("jq '.leaks[].bytes' known.json", "300");
    expect_error(23,
                 "jq '.processes[0].checked = false' known.json | cgc report --baseline -" SAVED,
                 "did not check every process");
}

Test(gate, replaces_a_file_whole_or_not_at_all)
{
    script(0,
           "mkdir to; echo old >to/file; chmod 640 to/file; ln -s to/file link; ln -s to/new far");
    expect_error(2, "ulimit -f 1; cgc report --format html --output link" SAVED, "File too large");
    expect_output("cat to/file; ls -A to", "old\nfile");
    expect_output("exec 3<link; umask 022; cgc report --output link --output far" SAVED ";"
                  "cat <&3; stat -c '%a %F' link to/file to/new; cmp to/file to/new",
                  "old\n777 symbolic link\n640 regular file\n644 regular file");
    expect_error(2, "cgc leaks --output to echo", "Is a directory");
    expect_error(2, "ln -s loop loop; cgc leaks --output loop echo", "Too many levels");
    expect_output("cgc leaks --output none/r echo ran; echo $?", "2");
}

Test(gate, writes_in_place_what_cannot_be_replaced)
{
#define FOLD "cgc report --format folded" SAVED "--output "
    expect_output("mkfifo pipe; " FOLD "pipe & wc -l <pipe; wait; stat -c %F pipe", "4\nfifo");
    expect_output("{ echo; " FOLD "/dev/fd/3 3>&1; echo; } >log; wc -l <log", "6");
    expect_output("{ echo; " FOLD "log; echo; } >log; wc -l <log", "6");
    expect_error(2, FOLD "/dev/fd/3 3<log", "Bad file descriptor");
    expect_output("ln -s /dev/stdout out; " FOLD "out | wc -l", "4");
}

Test(gate, writes_every_output)
{
    expect_output("cgc report" SAVED "--output a.json --output b --output c.xml --format folded;"
                  "cgc report" SAVED "--format html --output d.json --format json --output e;"
                  "head -qc 4 a.json b c.xml d.json e; echo",
                  "{\"vemain<?xm<!DO{\"ve");
    expect_output("cgc run --sample 4K --output r.json" LEAKER "churn && jq -r .subject r.json",
                  "leaks");
}

Test(gate, writes_sarif_and_junit)
{
    script(0, "jq -s --arg here \"$PWD\" '.[0].leaks += .[1].leaks | .[0] |"
              " .leaks[0].stack[2].file = $here + \"/a b.c\" |"
              " .processes += [{pid: 5, command: [\"x\"], checked: false, notes: [\"a<b\"]},"
              " {pid: 6, command: [\"/bin/y\"]}]'" SAVED "$DATA/odd.json |"
              "cgc report - --output r.sarif --output r.xml");
    expect_output(
        "jq -c '.runs[0] | .invocations[0].executionSuccessful, [.results[].level],"
        " (.results[0] | .locations[0].physicalLocation, (.stacks[0].frames | length))' r.sarif",
        "false\n[\"error\",\"error\",\"error\",\"warning\"]\n"
        "{\"artifactLocation\":{\"uri\":\"a%20b.c\",\"uriBaseId\":\"%SRCROOT%\"},"
        "\"region\":{\"startLine\":31}}\n4");
    expect_output(
        "python3 -c 'import xml.etree.ElementTree as tree; root = tree.parse(\"r.xml\").getroot();"
        " print(*(root.get(key) for key in [\"tests\", \"failures\", \"errors\"]),"
        " root.find(\".//error\").text.strip(), root[0][-1].get(\"classname\"))'",
        "6 4 1 a<b cgc.y");
}

/* protoc reads the fields by number, with no help from our own description of them. */
Test(gate, writes_a_profile)
{
    char *text = script(23, "cgc leaks --output r.pb.gz --output -" LEAKER "leak").output;
    expect_not_in(text, "eachable");
    expect_in(script(0, "gunzip <r.pb.gz | protoc-c --decode_raw").output, "6: \"lose_three\"");
    if (launch(NULL, "go tool -n pprof").status != 0)
        cr_skip_test("Go is not installed");
    expect_output("cgc report" SAVED "--output r.pprof; for view in inuse_space leaked_objects; do"
                  " go tool pprof -top -unit=B -sample_index=$view r.pprof |"
                  " awk '$6 ~ /^(copy_name|main)$/ { print $4 + 0, $6 $7 }' | sort; done | xargs",
                  "1400 copy_name(inline) 2600 main 17 main 7 copy_name(inline)");
}

Test(gate, names_a_stripped_program_later)
{
    script(23, "mkdir -p symbols/deep; objcopy --only-keep-debug $PROGRAMS/shapes symbols/deep/any;"
               "strip -o bare $PROGRAMS/shapes; cp bare $PROGRAMS/leaker symbols;"
               "cgc leaks --output r.json ./bare functions lambda");
#define FRAMES " --format json | jq -c '[.leaks[].stack[] | .function, .line, .allocator]'"
    expect_output(
        "rm bare; cmp <(cgc report r.json --debug-dir symbols" FRAMES ")"
        " <(cgc leaks --output - --format json" SHAPES "functions lambda | cgc report -" FRAMES ");"
        "grep -c copies r.json; cgc report r.json --debug-dir symbols | grep -c ' copies '",
        "0\n1");
}

Test(gate, says_when_memory_ends)
{
    script(0, "head -c 60M /dev/zero | tr '\\0' ' ' | cat -" SAVED ">big.json");
    expect_error(2, "ulimit -v 60000; cgc report big.json", "out of memory");
    /* Here it ends in a small allocation, which leaves GLib none for its own message. */
    expect_error(2,
                 "{ printf '{\"leaks\": [['; seq -s , -f '[%.0f]' 400000; } >big.json;"
                 "ulimit -v 60000; cgc report big.json",
                 "out of memory");
}

Test(gate, opens_the_reports_of_the_first_release)
{
    expect_output("for name in leaks audit; do saved=$DATA/release-0.1/$name;"
                  " cgc report --format folded $saved.json | sort | cmp - <(sort $saved.folded);"
                  " cgc report --format json $saved.json | jq --slurpfile saved $saved.json"
                  " '. == $saved[0]'; done",
                  "true\ntrue");
}

/* Runs the commands of one section of the manual in a small project, of whose three tests two leak
 * 100 bytes. Gives each command's status, and how often it showed the leak. */
static void expect_recipe(const char *heading, const char *expected)
{
    if (launch(NULL, "command -v cc").status != 0)
        cr_skip_test("there is no compiler");
    char text[1024];
    snprintf(text, sizeof text,
             "cp -rn $DATA/shop/. .; sed -n '/^## %s/,/^## /s/^    //p' "
             "$DATA/../../../docs/test-suites.md |"
             "while read -r line; do bash -c \"$line\" </dev/null >log 2>&1;"
             " echo $?:$(grep -c 'in add_item' log); done | xargs",
             heading);
    expect_output(text, expected);
}

Test(gate, works_with_make)
{
    expect_recipe("Make", "23:1 2:1");
    expect_recipe("In CI", "23:1");
    expect_recipe("Failing only", "23:0 0:0");
}

Test(gate, works_with_ctest)
{
    expect_recipe("CTest", "0:0 23:1 0:0 8:2");
}

Test(gate, works_with_meson)
{
    expect_recipe("Meson", "0:0 23:1 2:2");
}
