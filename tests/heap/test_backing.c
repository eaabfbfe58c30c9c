/* The choice between huge and small pages, as the kernel sees it. */
#include "fixture.h"
#include "heap/backing.h"
#include "os/clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define VERY_SLOW (100 * SECOND)

enum { KERNEL_PAGE = 4096 };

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

static void note_small_costs(uint64_t cost)
{
    for (int i = 0; i < 200; i++)
        backing_note_small_cost(cost);
}

/* Returns an address that may have a huge page, with small pages in force. */
static char *start_with_slow_huge_pages(void)
{
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        cr_skip_test("this kernel has no transparent huge pages");
    start_heap();
    char *address = new_block(8 * MIB) + 4 * MIB;
    backing_note_huge_cost(VERY_SLOW);
    cr_assert(mapping_has_flag(address, " nh"));
    return address;
}

Test(backing, huge_pages_return_when_small_ones_are_as_slow)
{
    char *address = start_with_slow_huge_pages();
    note_small_costs(MILLISECOND);
    backing_note_small_cost(100 * VERY_SLOW); /* one alone proves nothing */
    cr_assert(mapping_has_flag(address, " nh"));
    note_small_costs(2 * VERY_SLOW);
    cr_assert(mapping_has_flag(address, " hg"));
    backing_allow_huge_pages(false);
    cr_assert(mapping_has_flag(address, " nh"));
}

Test(backing, quick_huge_pages_pay_for_a_few_slow_ones)
{
    char *address = start_with_slow_huge_pages();
    note_small_costs(2 * VERY_SLOW);
    note_small_costs(MILLISECOND);
    for (int i = 0; i < 100; i++)
        backing_note_huge_cost(200 * MICROSECOND);
    backing_note_huge_cost(6 * MILLISECOND);
    cr_assert(mapping_has_flag(address, " hg"));
    for (int i = 0; i < 3; i++)
        backing_note_huge_cost(6 * MILLISECOND);
    cr_assert(mapping_has_flag(address, " nh"));
}

Test(backing, huge_pages_are_tried_again_after_much_growth)
{
    char *address = start_with_slow_huge_pages();
    /* With pages that are in use, no fault is timed, and the real cost cannot undo the change. */
    struct range in_use = span_pages(block_of(new_block(40 * MIB)).span);
    backing_prepare(in_use);
    cr_assert(mapping_has_flag(address, " nh"));
    cr_assert(pages_acquire(span_new(1), SPAN_LARGE, pages_for(80 * MIB), PAGE_BYTES));
    backing_prepare(in_use);
    cr_assert(mapping_has_flag(address, " hg"));
}

static size_t resident_bytes(struct range range)
{
    size_t bytes = 0;
    for (uintptr_t page = range.start; page < range.end; page += KERNEL_PAGE) {
        unsigned char resident;
        cr_assert_eq(mincore((void *)page, KERNEL_PAGE, &resident), 0);
        bytes += (resident & 1) ? KERNEL_PAGE : 0;
    }
    return bytes;
}

Test(backing, only_a_busy_class_has_its_spans_faulted_in_ahead, .init = start_heap)
{
    if (!memory_populate(span_range(block_of(new_block(100000)).span)))
        cr_skip_test("this kernel is older than 5.14");
    cr_assert_leq(resident_bytes(span_range(block_of(new_block(1000)).span)), KERNEL_PAGE);
    for (int i = 0; i < 400; i++)
        new_block(1000);
    struct range span = span_range(block_of(new_block(1000)).span);
    cr_assert_eq(resident_bytes(span), range_size(span));
}

Test(backing, timing_leaves_untouched_large_blocks_out_of_memory, .init = start_heap)
{
    for (size_t size = 64 * KIB; size < 32 * MIB; size += size / 16)
        new_block(size);
    cr_assert_eq(resident_bytes(region_range(&heap_region)), 0);
}
