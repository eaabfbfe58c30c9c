/* The less a word's high bits look like a tag, the nearer to a block's start it must point. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <string.h>

#define COLLECT "collect_every=1M,poison=1"
#define AUDIT "collect_every=1M,mode=audit"

enum { KIB = 1 << 10, MIB = 1 << 20 };
enum {
    NO_TAG = 0,
    ARBITRARY = 0x5a3c,
    NAN_BOX = 0xfffc,
    POSITIVE_NAN_BOX = 0x7ffa,
    LOW_BITS = 0x000a,
    HIGH_BITS = 0xa000 /* on aarch64, no tag to doubt */
};

static struct launch keep(const char *options, int tag, int offset)
{
    struct launch run =
        launch(options, "TAG=%x OFFSET=%d exec " PROGRAMS "tagged keep", tag, offset);
    cr_assert_eq(run.status, 0, "%s, tag %x, offset %d: %s", options, tag, offset, run.errors);
    cr_assert_gt(launch_stat(&run, "collections"), 0, "%s", run.errors);
    return run;
}

static void expect_kept(const char *options, int tag, int offset)
{
    struct launch run = keep(options, tag, offset);
    expect_collected(&run);
}

static void expect_hidden_and_cured(int tag, int offset)
{
    struct launch audit = keep(AUDIT, tag, offset);
    cr_expect_eq(launch_stat(&audit, "hidden_blocks"), 1, "tag %x: %s", tag, audit.errors);
    cr_expect(strstr(audit.errors, "Cure: tags=all\n"), "tag %x: %s", tag, audit.errors);
    audit = keep(AUDIT ",tags=all", tag, offset);
    cr_expect_eq(launch_stat(&audit, "hidden_blocks"), 0, "tag %x: %s", tag, audit.errors);
    expect_kept(COLLECT ",tags=all", tag, offset);
}

Test(tags, any_keeps_a_block_from_near_its_start)
{
    expect_kept(COLLECT, ARBITRARY, 0);
    expect_kept(COLLECT, ARBITRARY, 32 * KIB - 8);
    expect_kept(COLLECT ",tags=likely", ARBITRARY, 1000);
}

Test(tags, likely_ones_keep_it_from_further_in)
{
    expect_kept(COLLECT, NAN_BOX, 32 * MIB - 8);
    expect_kept(COLLECT, POSITIVE_NAN_BOX, 5 * MIB);
    expect_kept(COLLECT, LOW_BITS, 32 * MIB - 8);
    expect_kept(COLLECT, HIGH_BITS, 32 * MIB - 8);
}

Test(tags, a_plain_pointer_keeps_it_from_anywhere)
{
    expect_kept(COLLECT, NO_TAG, 40 * MIB);
}

Test(tags, the_audit_finds_what_is_not_seen_and_names_the_cure)
{
    expect_hidden_and_cured(ARBITRARY, 40 * KIB);
    expect_hidden_and_cured(NAN_BOX, 33 * MIB);
    expect_hidden_and_cured(LOW_BITS, 33 * MIB);
}
