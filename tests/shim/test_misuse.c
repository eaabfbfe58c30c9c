#include "support/launch.h"

#include <criterion/criterion.h>
#include <fnmatch.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#define ABORTED (128 + SIGABRT)
#define SITE " (called from *misuse+0x*)\n"

static const struct {
    const char *scenario, *message;
} bugs[] = {
    {"double_free", "cgc: free(0x*): double free: this block is already free" SITE},
    {"large_double_free", "cgc: free(0x*): double free: this block is already free" SITE},
    {"aligned_double_free", "cgc: free(0x*): double free: this block is already free" SITE},
    {"remote_double_free", "cgc: free(0x*): double free: this block is already free" SITE},
    {"realloc_after_free", "cgc: realloc(0x*): double free: this block is already free" SITE},
    {"interior_free",
     "cgc: free(0x*): invalid free: this points into a block, not to its start" SITE},
    {"foreign_free", "cgc: free(0x*): invalid free: no block starts here" SITE},
};

static struct launch misuse(const char *options, const char *scenario)
{
    return launch(options, "ulimit -c 0; exec " PROGRAMS "misuse %s", scenario);
}

static size_t count_lines(const char *text)
{
    size_t lines = 0;
    for (; *text; text++)
        lines += *text == '\n';
    return lines;
}

static void each_bug_is_diagnosed(const char *options, int status)
{
    for (size_t i = 0; i < sizeof bugs / sizeof *bugs; i++) {
        struct launch run = misuse(options, bugs[i].scenario);
        cr_assert_eq(run.status, status, "%s: %d", bugs[i].scenario, run.status);
        cr_assert(fnmatch(bugs[i].message, run.errors, 0) == 0 && count_lines(run.errors) == 1,
                  "%s: %s", bugs[i].scenario, run.errors);
    }
}

Test(misuse, aborts_in_collect_mode)
{
    each_bug_is_diagnosed("", ABORTED);
}

Test(misuse, goes_on_where_frees_wait)
{
    each_bug_is_diagnosed("mode=protect", 0);
    each_bug_is_diagnosed("mode=ignore-free", 0);
}

Test(misuse, follows_on_misuse)
{
    each_bug_is_diagnosed("mode=protect,on_misuse=abort", ABORTED);
    each_bug_is_diagnosed("on_misuse=continue", 0);
}

Test(misuse, is_counted_every_time_and_reported_once_for_each_site)
{
    struct launch run = misuse("mode=protect", "two_sites_many_times");
    cr_assert_eq(count_lines(run.errors), 2, "%s", run.errors);
    cr_assert_eq(launch_stat(&run, "double_frees"), 100);
    cr_assert_eq(launch_stat(&run, "invalid_frees"), 100);
}

Test(fuse, ends_reclaiming_when_a_hidden_block_is_freed)
{
    struct launch run = misuse("collect_every=1M,summary=1", "free_hidden_block");
    expect_collected(&run);
    cr_assert(
        fnmatch("cgc: free(0x*): this block had been judged unreachable; reclaiming is now off."
                "*`cgc audit`*reclaiming stopped*",
                run.errors, 0) == 0,
        "%s", run.errors);
    cr_assert_gt(launch_stat(&run, "skip_reasons.fuse"), 0);
    cr_assert_lt(launch_stat(&run, "reclaimed_bytes"), 11 << 20);
}

static void holds(const char *mode, const char *scenario)
{
    const char *mechanisms[] = {"incremental=0", "incremental=1,verify=1"};
    for (size_t i = 0; i < 2; i++) {
        char options[128];
        snprintf(options, sizeof options, "mode=%s,collect_every=2M,poison=1,%s", mode,
                 mechanisms[i]);
        struct launch run = misuse(options, scenario);
        expect_collected(&run);
    }
}

Test(protect, zeroes_a_freed_block_and_holds_it_while_it_is_pointed_to)
{
    holds("protect", "freed_blocks_read_as_zeros");
}

Test(protect, holds_no_more_than_its_cap_while_it_cannot_collect)
{
    struct launch capped =
        misuse("mode=protect,max_quarantine=16M", "frees_while_collections_are_off");
    expect_collected(&capped);
    cr_assert_lt(launch_stat(&capped, "peak_heap_bytes"), 20 << 20);
    cr_assert_gt(launch_stat(&capped, "unprotected_frees"), 50000);
    struct launch whole = misuse("mode=protect", "frees_while_collections_are_off");
    cr_assert_gt(launch_stat(&whole, "peak_heap_bytes"), 100 << 20);
    cr_assert_eq(launch_stat(&whole, "unprotected_frees"), 0);
}

Test(protect, has_no_metadata_behind_a_dangling_pointer)
{
    holds("protect", "writes_after_free_harm_nothing");
}

Test(protect, takes_every_unfreed_block_for_a_root)
{
    holds("protect", "hidden_blocks_are_roots");
}

Test(protect, returns_the_pages_of_a_large_block_at_once)
{
    holds("protect", "large_blocks_give_up_their_pages");
}

Test(protect, covers_the_tail_that_realloc_cuts_off)
{
    holds("protect", "shrinking_leaves_the_tail_waiting");
}

Test(protect, counts_what_short_lived_threads_free)
{
    struct launch run = misuse("mode=protect", "short_lived_threads_free");
    expect_collected(&run);
    cr_assert_lt(launch_stat(&run, "peak_heap_bytes"), 20 << 20);
}

Test(protect, lets_no_more_wait_than_a_collection_reads)
{
    struct launch run = misuse("mode=protect", "frees_fast_beside_live_data");
    expect_collected(&run);
    cr_assert_lt(launch_stat(&run, "peak_heap_bytes"), 100 << 20);
}

Test(protect, does_not_write_to_the_guard_of_a_large_block)
{
    holds("protect", "guarded_block_is_freed");
}

Test(free, drops_the_advice_and_the_guards_of_a_large_block)
{
    cr_assert_eq(misuse("", "altered_block_is_reused").status, 0);
}

Test(realloc, leaves_room_after_moving_a_large_block)
{
    cr_assert_eq(misuse("", "growth_among_neighbours").status, 0);
    cr_assert_eq(misuse("mode=protect", "growth_among_neighbours").status, 0);
}

Test(protect, lets_realloc_grow_in_place)
{
    cr_assert_eq(misuse("mode=protect", "growth_in_small_steps").status, 0);
}

Test(protect, says_why_memory_is_held)
{
    struct launch run = misuse("mode=protect,summary=1,typo=1", "freed_blocks_read_as_zeros");
    cr_assert_eq(run.status, 0);
    cr_assert(
        strstr(run.errors, "reclaiming stopped, and memory was held: CGC_OPTIONS has a mistake"));
}

Test(ignore_free, keeps_the_contents)
{
    holds("ignore-free", "freed_blocks_keep_their_contents");
}

Test(ignore_free, keeps_what_a_freed_block_points_to)
{
    holds("ignore-free", "freed_blocks_keep_what_they_point_to");
}
