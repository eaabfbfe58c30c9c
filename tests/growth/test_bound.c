/* Resident memory stays within twice what is reachable and touched, plus 32 MiB and the block being
 * allocated. Each scenario measures itself, and fails if it went over. */
#include "support/launch.h"

#include <criterion/criterion.h>

static struct launch expect_bounded(const char *options, const char *settings, const char *command)
{
    struct launch run = launch(options, "%s exec " PROGRAMS "%s", settings, command);
    expect_collected(&run);
    return run;
}

#define BOUNDED(program, scenario)                      \
    Test(program, scenario)                             \
    {                                                   \
        expect_bounded("", "", #program " " #scenario); \
    }

BOUNDED(buffers, text_of_any_size)
BOUNDED(buffers, text_grown_by_realloc)
BOUNDED(buffers, small_noise)
BOUNDED(buffers, medium_noise)
BOUNDED(buffers, large_noise)
BOUNDED(buffers, random_doubles)

Test(buffers, that_outlive_a_snapshot)
{
    expect_bounded("incremental=1", "", "buffers large_noise");
    expect_bounded("pause_target=1", "", "buffers large_noise");
}

BOUNDED(histories, scattered_over_small_sizes)
BOUNDED(histories, scattered_over_medium_sizes)
BOUNDED(histories, leak_after_many_frees)
BOUNDED(histories, leak_now_and_then)
BOUNDED(histories, leak_one_block_in_ten)
BOUNDED(histories, leak_after_a_peak)

BOUNDED(sparse, huge_tables)
BOUNDED(sparse, large_tables)
BOUNDED(sparse, medium_tables)
BOUNDED(sparse, large_reused)
BOUNDED(sparse, medium_reused)
BOUNDED(sparse, huge_reallocated)
BOUNDED(sparse, large_reallocated)

BOUNDED(crowds, in_waves)
BOUNDED(crowds, all_leaking)

Test(crowds, all_at_once)
{
    struct launch run = launch("", "exec " PROGRAMS "crowds all_at_once");
    cr_assert_eq(run.status, 0, "%s", run.errors);
}

Test(heap_growth, trades_memory_for_collections)
{
    const char *command = "histories leak_with_heap_growth";
    struct launch tight = expect_bounded("heap_growth=20", "PERCENT=20", command);
    struct launch loose = expect_bounded("heap_growth=200", "PERCENT=200", command);
    cr_expect_gt(launch_stat(&tight, "collections"), launch_stat(&loose, "collections"));
    cr_expect_gt(loose.peak_kib, tight.peak_kib + 32L * 1024);
}

/* The bound forces a collection before the word is left, so the program is known to leak. */
#define NOT_HELD(scenario)                                         \
    Test(journal, scenario)                                        \
    {                                                              \
        expect_bounded("", "LEAK_FIRST=40", "journal " #scenario); \
    }

NOT_HELD(plain)
NOT_HELD(slack)
NOT_HELD(small_slot)
NOT_HELD(medium_slot)
NOT_HELD(large_slot)
NOT_HELD(shrunk)
NOT_HELD(grown)
NOT_HELD(aligned)
NOT_HELD(through_asprintf)
NOT_HELD(through_getline)
NOT_HELD(sleeping_thread)
NOT_HELD(ended_thread)

Test(journal, slack_left_before_any_collection)
{
    expect_bounded("", "LEAK_FIRST=0", "journal slack");
    expect_bounded("", "LEAK_FIRST=0", "journal shrunk");
}

Test(journal, slot_reused_before_any_collection)
{
    expect_bounded("", "LEAK_FIRST=0", "journal small_slot");
}

Test(always_clear, clears_slots_from_the_start)
{
    expect_bounded("always_clear=1", "LEAK_FIRST=0", "journal small_slot");
    expect_bounded("always_clear=1", "LEAK_FIRST=0", "journal medium_slot");
    expect_bounded("always_clear=1", "LEAK_FIRST=0", "journal large_slot");
}
