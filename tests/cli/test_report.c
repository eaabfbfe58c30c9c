#include "fixture.h"

/* Saved by the first release. It must open in every later one, so it is never edited. */
#define SAVED " $DATA/version-1.json "
#define LEFT_BY(rules)                                                             \
    "echo '" rules "' >rules; cgc report --suppressions rules --format json" SAVED \
    "| jq -c '[.leaks[].bytes]'"
#define REBUILT                                                                                    \
    "(.. | .line?, .offset? | numbers) += 3 | (.. | .file?, .module_path? | strings) |= \"/new\" " \
    "+ ."

COMMAND_SUITE(report);

Test(report, reads_like_leak_sanitizer)
{
    char *text = script(0, "cgc report" SAVED).output;
    expect_in(text, "==41==ERROR: cgc: detected memory leaks in ./shop --open\n\n"
                    "Direct leak of 1400 byte(s) in 7 object(s) allocated from:\n"
                    "    #0 0x9e9d9 in strdup (/lib/libc.so.6+0x9e9d9)\n"
                    "    #1 0x133f in copy_name /src/names.c:10 (inlined)\n");
    expect_in(text, "held by global prices in shop");
    expect_in(text, "SUMMARY: cgc: 1800 byte(s) leaked in 17 allocation(s).\n");
}

Test(report, is_coloured_only_on_a_willing_terminal)
{
    expect_not_in(script(0, "cgc report" SAVED).output, "\033");
    expect_in(script(0, "TERM=xterm script -qec 'cgc report" SAVED "' /dev/null").output,
              "\033[1;31m");
    char *plain =
        script(0, "TERM=xterm NO_COLOR=1 script -qec 'cgc report" SAVED "' /dev/null").output;
    expect_in(plain, "SUMMARY");
    expect_not_in(plain, "\033");
}

Test(report, saves_what_it_loads)
{
    expect_output("jq -S '.later = [{}] | .leaks[0].later = 1'" SAVED
                  "| cgc report - --format json |"
                  " jq --slurpfile saved" SAVED "'. == $saved[0]'",
                  "true");
}

Test(report, folds_stacks)
{
    expect_output(
        "cgc report --format folded" SAVED,
        "main;add_customer;copy_name;strdup 1400\nmain;Cart::grow(char const*, int[4]) 360\n"
        "main;libtill.so.2+0x1fff 40\n[reachable];main;load_prices 800");
}

Test(report, keeps_odd_names_as_text)
{
    expect_in(script(0, "cgc report $DATA/odd.json").output, ";\\x1b[31m\\x0a^$é <!--");
    expect_output("cgc report --format folded $DATA/odd.json | tr -cd ';\\n\\033' | wc -c", "1");
    expect_not_in(script(0, "cgc report --format html $DATA/odd.json").output, "<img");
}

Test(report, draws_its_page_in_a_browser)
{
    if (launch(NULL, "command -v chromium").status != 0)
        cr_skip_test("chromium is not installed");
    char *page =
        script(0, "jq -s '.[0].leaks += .[1].leaks | .[0]'" SAVED
                  "$DATA/odd.json | cgc report - --output r.html;"
                  "echo '<script>cells = (id, n) => [...byId(id).rows].map(row => "
                  "row.cells[n].textContent);"
                  " seen = [byId(\"rows\").innerHTML.includes(\"&lt;img\"), cells(\"rows\", 0)];"
                  " byId(\"reachable\").click(); byId(\"direction\").value = \"up\";"
                  " byId(\"search\").value = \"MAIN\"; byId(\"search\").oninput();"
                  " document.querySelector(\"[data-key=blocks]\").click();"
                  " seen.push(cells(\"rows\", 1), cells(\"functions\", 2), "
                  "byId(\"flames\").children.length,"
                  " !byId(\"flames\").textContent.includes(\"strdup\"));"
                  " document.body.append(seen.join(\" \"))</script>' >>r.html;"
                  "HOME=$PWD chromium --headless --no-sandbox --disable-background-networking"
                  " --host-resolver-rules='MAP * ~NOTFOUND' --dump-dom r.html | tail -c 2000")
            .output;
    expect_in(page, "true 1,400,40,8,360 9,7,2,1 1,400,800,360,40,2,600,1,400 10 true");
}

Test(report, refuses_what_is_not_a_report)
{
    expect_error(2, "cgc report missing", "cannot read missing");
    expect_error(2, "cgc report /dev/null", "is empty");
    expect_error(2, "cgc report /dev/zero", "not a text file");
    expect_error(2, "cgc report $DATA/rules.supp", "not a cgc report");
    expect_error(2, "echo '{\"version\": 1, \"collections\": 3}' | cgc report -",
                 "no \"leaks\" array");
    expect_error(2, "jq -S '.version = 2 | .leaks = [1]'" SAVED "| cgc report -", "has version 2");
    expect_error(2, "jq '.leaks[1].bytes = -1'" SAVED "| cgc report -",
                 "in leaks[1], \"bytes\" must be");
    expect_error(2, "sed 5s/7,/7/" SAVED "| cgc report -", "-:5: not valid JSON");
    expect_error(2, "cat" SAVED SAVED "| cgc report -", "more text follows");
    expect_error(2, "cgc report --output /dev/full" SAVED, "No space left");
    expect_output("for size in $(seq 1 37 1600); do head -c $size" SAVED
                  "| cgc report - 2>&1; done | uniq; true",
                  "cgc: - is truncated: it ends before the report does");
}

Test(report, matches_rules_as_leak_sanitizer_does)
{
    expect_output(LEFT_BY("leak:customer"), "[360,40]");
    expect_output(LEFT_BY("leak:^customer"), "[1400,360,40]");
    expect_output(LEFT_BY("leak:copy$"), "[1400,360,40]");
    expect_output(LEFT_BY("leak:^/src/*.cc$"), "[1400,40]");
    expect_output(LEFT_BY("leak:int[4]"), "[1400,40]");
    expect_output(LEFT_BY("leak:/lib/libtill"), "[1400,360]");
    expect_output(LEFT_BY("leak:libtill\nleak:strdup"), "[]");
}

Test(report, reads_rules_however_they_were_saved)
{
    char *plain =
        script(0, "cp $DATA/rules.supp rules; cgc report --suppressions rules" SAVED).output;
    expect_in(plain, "Suppressions used:\n    leak:^copy_name$ (rules:2): 1760 byte(s)");
    expect_in(plain, "matched nothing:\n    leak:never*matches (rules:5)");
    static const char *const filters[] = {
        "sed 's/$/\\r/'",  "tr '\\n' '\\r'",     "sed '1s/^/\\xef\\xbb\\xbf/'",
        "iconv -t UTF-16", "iconv -t UTF-16BE",  "sed 's/^/ \\t/; s/:/ : /; s/$/ \\xc2\\xa0/'",
        "head -c -1",      "sed '1s/$/ \\xe9/'",
    };
    for (size_t i = 0; i < sizeof filters / sizeof *filters; i++) {
        struct launch run = launch(
            NULL, "%s <$DATA/rules.supp >rules; cgc report --suppressions rules" SAVED, filters[i]);
        cr_expect_str_eq(run.output, plain, "%s: %s", filters[i], run.errors);
    }
    expect_error(2,
                 "printf '#\\r\\nleak:a\\r\\nrace:b' >rules; cgc leaks --suppressions rules true",
                 "rules: line 3: ");
    expect_error(2, "echo 'leak: ' >rules; cgc leaks --suppressions rules true", "rules: line 1: ");
}

Test(report, generates_rules_that_match)
{
    expect_output("for saved in" SAVED "$DATA/odd.json; do cgc report --output all.supp $saved;"
                  " cgc report --suppressions all.supp --format json $saved | jq -c .leaks; done",
                  "[]\n[]");
    expect_output("cgc report --format suppressions" SAVED "| grep -m1 ^leak", "leak:^copy_name$");
}

Test(report, fails_only_on_leaks_that_the_baseline_lacks)
{
    script(0, "jq '" REBUILT " | .leaks[0].blocks = 70 | .leaks[0].bytes = 14000'" SAVED
              ">rebuilt.json;"
              "jq '.leaks = [.leaks[0] | .stack[1].line = 10 | .blocks = 1 | .bytes = 5] + .leaks' "
              "rebuilt.json >worse.json");
    expect_in(script(0, "cgc report --baseline" SAVED "rebuilt.json").output, "no new leaks");
    expect_in(script(23, "cgc report --baseline" SAVED "worse.json").output,
              "cgc: 5 byte(s) leaked in 1 ");
    script(0, "cgc report --baseline" SAVED
              "rebuilt.json --output next.json && cgc report --baseline next.json" SAVED);
}

Test(report, shows_what_grew)
{
    expect_output("jq '" REBUILT
                  " | .reachable[0] += {blocks: 5, bytes: 2000} | .leaks[0].bytes = 9'" SAVED
                  ">new.json; cgc report --format folded --diff" SAVED "new.json",
                  "[reachable];main;load_prices 1200");
    expect_output("cgc report --diff" SAVED SAVED, "SUMMARY: cgc: nothing grew.");
}
