/* The choice between huge and small pages, as the kernel sees it. */
#include "fixture.h"
#include "heap/backing.h"
#include "os/clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define VERY_SLOW (100 * SECOND)

#define KERNEL_PAGE ((size_t)getpagesize())

static bool mapping_has_flag(const void *address, const char *flag)
{
    char line[512], *rest;
    bool inside = false, found = false;
    FILE *smaps = fopen("/proc/self/smaps", "r");
    while (fgets(line, sizeof line, smaps)) {
        uintptr_t start = strtoul(line, &rest, 16);
        if (*rest == '-')
            inside =
                (uintptr_t)address >= start && (uintptr_t)address < strtoul(rest + 1, NULL, 16);
        else if (inside && strncmp(line, "VmFlags:", strlen("VmFlags:")) == 0)
            found = strstr(line, flag) != NULL;
    }
    fclose(smaps);
    return found;
}

/* Returns an address that may have a huge page. */
static char *start_with_huge_pages(void)
{
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        cr_skip_test("this kernel has no transparent huge pages");
    if (KERNEL_PAGE > 4 * KIB)
        cr_skip_test("this kernel's huge pages are too large to use");
    start_heap();
    char *address = new_block(8 * MIB) + 4 * MIB;
    cr_assert(mapping_has_flag(address, " hg"));
    return address;
}

static void note_faults(int count, uint64_t cost, uint64_t small_cost)
{
    backing_note_small_faults(16 * MIB, 16 * MIB / KERNEL_PAGE * small_cost);
    while (count-- > 0)
        backing_note_huge_fault((struct huge_fault){cost, cost});
}

Test(backing, huge_pages_are_given_up_only_where_small_ones_cost_less)
{
    char *address = start_with_huge_pages();
    note_faults(100, 5 * MILLISECOND, 10 * MICROSECOND);
    note_faults(1, VERY_SLOW, MICROSECOND); /* one alone proves nothing */
    cr_assert(mapping_has_flag(address, " hg"));
    note_faults(3, 5 * MILLISECOND, MICROSECOND);
    cr_assert(mapping_has_flag(address, " nh"));
}

Test(backing, dear_faults_that_do_not_hold_up_the_program_lose_nothing)
{
    char *address = start_with_huge_pages();
    note_faults(0, 0, MICROSECOND);
    for (int i = 0; i < 100; i++)
        backing_note_huge_fault((struct huge_fault){.cost = 5 * MILLISECOND});
    cr_assert(mapping_has_flag(address, " hg"));
}

Test(backing, a_new_try_of_huge_pages_outlasts_one_dear_fault)
{
    char *address = start_with_huge_pages();
    note_faults(3, 5 * MILLISECOND, MICROSECOND);
    while (mapping_has_flag(address, " nh"))
        new_block(2 * MIB);
    cr_assert_lt(heap_held(), 32 * MIB, "a small heap tries again soon");
    note_faults(1, 5 * MILLISECOND, MICROSECOND);
    cr_assert(mapping_has_flag(address, " hg"));
}

Test(backing, huge_pages_are_tried_again_after_much_growth)
{
    char *address = start_with_huge_pages();
    note_faults(3, VERY_SLOW, MICROSECOND);
    new_block(4 * MIB); /* large, so that no real fault is timed */
    cr_assert(mapping_has_flag(address, " nh"));
    for (int i = 0; i < 50; i++)
        new_block(4 * MIB);
    cr_assert(mapping_has_flag(address, " hg"));
}

Test(backing, huge_pages_come_back_once_small_ones_prove_as_dear)
{
    char *address = start_with_huge_pages();
    note_faults(3, 7 * MILLISECOND, MICROSECOND);
    new_block(4 * MIB);
    cr_assert(mapping_has_flag(address, " nh"));
    note_faults(0, 0, 14 * MICROSECOND);
    new_block(4 * MIB);
    cr_assert(mapping_has_flag(address, " hg"));
}

Test(backing, a_few_slow_faults_do_not_make_the_whole_heap_count_as_small_pages)
{
    start_with_huge_pages();
    for (int i = 0; i < 20; i++)
        new_block(4 * MIB);
    note_faults(3, VERY_SLOW, MICROSECOND);
    cr_assert_eq(backing_in_small_pages(), 0);
    for (int i = 0; i < 5; i++)
        new_block(4 * MIB);
    cr_assert_gt(backing_in_small_pages(), heap_resident() / 8);
    cr_assert_lt(backing_in_small_pages(), heap_resident() / 4);
}

Test(backing, a_heap_that_does_not_grow_is_hidden_from_khugepaged)
{
    char *address = start_with_huge_pages();
    backing_end_period();
    cr_assert(mapping_has_flag(address, " hg"));
    backing_end_period();
    cr_assert(mapping_has_flag(address, " nh"));
    new_block(4 * MIB);
    cr_assert(mapping_has_flag(address, " hg"));
}

Test(backing, a_giant_block_keeps_small_pages_until_it_is_freed)
{
    start_with_huge_pages();
    char *giant = new_block(40 * MIB);
    new_block(MIB);
    backing_set_sparse(true);
    backing_set_sparse(false);
    cr_assert(mapping_has_flag(giant + 20 * MIB, " nh"));
    delete_block(giant);
    cr_assert(mapping_has_flag(giant + 20 * MIB, " hg"));
}

Test(backing, huge_pages_of_a_kernel_with_big_pages_are_refused, .init = start_heap)
{
    if (KERNEL_PAGE == 4 * KIB || access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        cr_skip_test("this kernel has no such pages");
    cr_assert(mapping_has_flag(new_block(80 * MIB) + 40 * MIB, " nh"));
}

Test(backing, only_a_busy_class_has_its_spans_faulted_in_ahead, .init = start_heap)
{
    if (!memory_populate(span_range(block_of(new_block(100000)).span)))
        cr_skip_test("this kernel is older than 5.14");
    cr_assert_leq(resident_bytes(span_range(block_of(new_block(1000)).span)), KERNEL_PAGE);
    for (int i = 0; i < 400; i++)
        new_block(1000);
    struct range span = span_range(block_of(new_block(1000)).span);
    cr_assert_eq(resident_bytes(span), range_size(whole_kernel_pages(span)));
}

Test(backing, timing_leaves_untouched_large_blocks_out_of_memory, .init = start_heap)
{
    for (size_t size = 64 * KIB; size < 32 * MIB; size += size / 16)
        new_block(size);
    cr_assert_eq(resident_bytes(region_range(&heap_region)), 0);
}
