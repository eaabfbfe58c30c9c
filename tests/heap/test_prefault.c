/* The helper faults in pages ahead of the heap, and discards those that were not reached. */
#include "fixture.h"
#include "heap/backing.h"
#include "heap/free_runs.h"
#include "heap/locking.h"
#include "os/helper.h"

#include <string.h>

enum { SIZE = 4000, BLOCKS = 40000 };

static void start_without_helper(void)
{
    start_heap();
    if (!memory_has_huge_pages())
        cr_skip_test("this kernel's huge pages are too large to use");
    helper_init();
    helper_allow();
}

static void start_with_helper(void)
{
    start_without_helper();
    helper_pin();
    if (!helper_start())
        cr_skip_test("no helper can start here");
}

/* As on a machine where huge pages are dear, and small ones dearer. */
static char *new_dear_block(void)
{
    backing_note_small_faults(16 * MIB, 100 * SECOND);
    backing_note_huge_fault((struct huge_fault){.cost = 5 * MILLISECOND});
    return memset(new_block(SIZE), 1, SIZE);
}

static uintptr_t next_huge_page(void)
{
    return align_up(page_address(free_frontier), ARCH_HUGE_PAGE);
}

Test(prefault, no_block_is_overwritten_when_the_heap_catches_up, .timeout = 300)
{
    static char *blocks[BLOCKS];
    start_with_helper();
    for (size_t i = 0; i < BLOCKS; i++) {
        blocks[i] = new_dear_block();
        if (i % 3000 == 0) { /* leaps past the helper */
            char *large = new_block(5 * MIB);
            memset(large, 1, 5 * MIB);
            blocks[i] = large + (-(uintptr_t)large & (ARCH_HUGE_PAGE - 1));
        }
    }
    helper_hold();
    for (size_t i = 0; i < BLOCKS; i++)
        cr_assert_null(memchr(blocks[i], 0, SIZE), "block %zu", i);
}

Test(prefault, the_next_page_comes_in_ahead_and_goes_when_growth_ends, .timeout = 300)
{
    start_with_helper();
    while (heap_resident() < 24 * MIB)
        new_dear_block();
    while (!page_is_resident(next_huge_page()))
        usleep(1000);
    heap_lock(&page_lock);
    prefault_cancel();
    heap_unlock(&page_lock);
    cr_assert_not(page_is_resident(next_huge_page()));
}

Test(prefault, a_late_fault_changes_no_byte, .timeout = 300)
{
    start_without_helper();
    while (heap_resident() < 24 * MIB)
        new_dear_block();
    volatile char *ahead = (char *)next_huge_page();
    *ahead = 7;
    cr_assert(helper_start());
    while (helper_is_running())
        usleep(1000);
    heap_lock(&page_lock);
    cr_assert_gt(prefault_yield(page_of(next_huge_page()) + 1).cost, 0);
    heap_unlock(&page_lock);
    cr_assert_eq(*ahead, 7);
}
