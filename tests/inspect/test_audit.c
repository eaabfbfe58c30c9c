#include "inspect/reading.h"

#define AUDIT "mode=audit,collect_every=256K"
#define COLLECT "collect_every=256K,poison=1"
#define HIDING PLUGINS "exec " PROGRAMS "hiding "

static struct launch audit(const char *options, const char *command, int hidden)
{
    struct launch run = launch(options, "%s", command);
    cr_assert_eq(run.status, 0, "%s", run.errors);
    cr_assert(launch_stat(&run, "collections") > 0 && launch_stat(&run, "reclaimed_bytes") == 0);
    cr_assert_eq(launch_stat(&run, "hidden_blocks"), hidden, "%s: %s", command, run.errors);
    cr_assert(strstr(run.errors, hidden ? "NOT SAFE" : "covers only what the run exercised"));
    return run;
}

/* The option that the report names must make both an audit and real collections go well. */
static void expect_cure(const char *before, const char *command, int hidden, const char *cure)
{
    char options[256], line[128];
    snprintf(options, sizeof options, AUDIT "%s", before);
    snprintf(line, sizeof line, "Cure: %s\n", cure);
    const char *report = audit(options, command, hidden).errors;
    cr_assert_eq(count_of(report, line), count_of(report, "Hidden memory"), "%s", report);
    snprintf(options, sizeof options, AUDIT "%s,%s", before, cure);
    audit(options, command, 0);
    snprintf(options, sizeof options, COLLECT "%s,%s", before, cure);
    struct launch run = launch(options, "%s", command);
    if (strcmp(cure, "keep=/hiding$") == 0) /* then the program's garbage is kept too */
        cr_assert(run.status == 0 && launch_stat(&run, "collections") > 0, "%s", run.errors);
    else
        expect_collected(&run);
    cr_assert_str_empty(run.errors);
}

Test(audit, counts_each_hidden_block_once)
{
    struct launch run = audit(AUDIT, HIDING "freed", 32);
    expect_amount(&run, "Hidden", " in hide (", 32, 32 * 80);
    audit(AUDIT, HIDING "reallocated", 32);
    audit(AUDIT, HIDING "shown_at_exit", 32);
    audit(AUDIT, HIDING "shown_twice_and_freed", 32);
}

Test(audit, sees_blocks_at_round_addresses)
{
    audit(AUDIT, HIDING "shown_in_mapping", 32);
}

/* The heap's place is random, and half of all places would fail. */
Test(audit, starts_where_no_block_looks_like_an_overwritten_word)
{
    for (int run = 0; run < 20; run++) {
        struct launch result = launch(AUDIT, HIDING "far_from_small_integers");
        cr_assert(result.status == 0 && json_array_size(result.stats) == 1, "%s", result.errors);
    }
}

Test(audit, collects_unasked)
{
    audit("mode=audit", HIDING "freed", 32);
}

Test(audit, is_not_fooled_by_stale_words)
{
    audit(AUDIT, HIDING "stale_words", 0);
}

Test(audit, gives_no_verdict_without_a_collection)
{
    cr_assert(strstr(launch("mode=audit,collect_every=1G", HIDING "freed").errors, "no verdict"));
}

Test(cure, by_a_smaller_step)
{
    expect_cure("", "OFFSET=12 " HIDING "packed", 32, "align=4");
    expect_cure("", "OFFSET=10 " HIDING "packed", 32, "align=2");
    expect_cure(",align=4", "OFFSET=9 " HIDING "packed", 32, "align=1");
}

Test(cure, by_interior_pointers)
{
    expect_cure(",interior=0", HIDING "interior", 32, "interior=1");
}

Test(cure, by_keeping_the_program)
{
    expect_cure("", HIDING "freed", 32, "keep=/hiding$");
}

Test(cure, by_keeping_a_library_that_is_opened_later)
{
    expect_cure("", HIDING "in_plugin", 5, "keep=libfirst.so");
    expect_cure("", HIDING "in_plugin_of_thread", 5, "keep=libfirst.so");
}

Test(keep, only_what_matches)
{
    cr_assert_neq(launch(COLLECT ",keep=libother", HIDING "in_plugin").status, 0);
    struct launch run = launch(COLLECT ",keep=libother,keep=/lib*st.so$", HIDING "in_plugin");
    expect_collected(&run);
}

Test(keep, along_with_sampling)
{
    struct launch run = launch(COLLECT ",keep=libfirst,sample=1M", HIDING "in_plugin");
    expect_collected(&run);
}

Test(built_in, fontconfig)
{
    audit(AUDIT, "exec " PROGRAMS "fonts", 0);
    struct launch run = launch(COLLECT, "exec " PROGRAMS "fonts");
    expect_collected(&run);
}

/* Under another name the rule misses it, which shows that the rule is needed. */
Test(built_in, fontconfig_hides_pointers)
{
    struct launch run = launch(
        AUDIT, "cd $(mktemp -d) && trap 'rm -r $PWD' EXIT && cp " FONTCONFIG
               " libother.so && LD_PRELOAD=\"$LD_PRELOAD $PWD/libother.so\" " PROGRAMS "fonts");
    cr_assert(strstr(run.errors, "Cure: keep=libother.so\n"), "%s", run.errors);
}

Test(built_in, ruby)
{
    audit(AUDIT,
          "exec ruby --disable-gems -e 'files = Array.new(20) { File.open(\"/dev/zero\") };"
          "files.each(&:getbyte); Array.new(2000) { \"y\" * 2000 }; files.each(&:close)'",
          0);
}
