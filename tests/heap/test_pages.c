#include "fixture.h"
#include "heap/blacklist.h"
#include "heap/free_runs.h"
#include "heap/span_pool.h"

#include <string.h>

TestSuite(pages, .init = start_heap, .fini = heap_check);

static struct range bytes_at(const void *start, size_t size)
{
    return (struct range){(uintptr_t)start, (uintptr_t)start + size};
}

Test(pages, neighbouring_runs_coalesce)
{
    char *first = new_block(MIB - 1), *second = new_block(MIB - 1), *third = new_block(MIB - 1);
    new_block(MIB);
    delete_block(first);
    delete_block(third);
    delete_block(second);
    cr_assert_eq(new_block(3 * MIB - 1), first);
}

Test(pages, a_large_block_grows_and_shrinks_in_place)
{
    char *block = new_block(MIB), *neighbour = new_block(MIB);
    new_block(MIB);
    cr_assert_not(block_resize(block_of(block), 2 * MIB, true));
    delete_block(neighbour);
    cr_assert(block_resize(block_of(block), 2 * MIB, true));
    cr_assert_eq(block_of(block + 2 * MIB).start, (uintptr_t)block);
    cr_assert(block_resize(block_of(block), 64 * KIB, true));
    cr_assert_lt(new_block(MIB), neighbour);
}

Test(pages, zeroing_leaves_fresh_pages_untouched_and_clears_used_ones)
{
    char *fresh = block_allocate((struct block_request){.size = 8 * MIB, .zeroed = true});
    cr_assert_eq(resident_bytes(bytes_at(fresh, 8 * MIB)), 0);
    memset(fresh, 1, 8 * MIB);
    delete_block(fresh);
    char *used = block_allocate((struct block_request){.size = 9 * MIB, .zeroed = true});
    cr_assert_eq(used, fresh);
    cr_assert_null(memchr(used, 1, 9 * MIB));
}

Test(pages, idle_memory_goes_back_to_the_kernel)
{
    char *block = memset(new_block(100 * MIB), 1, 100 * MIB);
    new_block(MIB);
    delete_block(block);
    cr_assert_leq(resident_bytes(bytes_at(block, 100 * MIB)), 32 * MIB);
    idle_trim();
    cr_assert_eq(resident_bytes(bytes_at(block, 100 * MIB)), 0);
}

Test(pages, a_long_free_tail_is_unmapped)
{
    delete_block(new_block(GIB));
    cr_assert_lt(heap_region.size, 100 * MIB);
}

Test(pages, blacklisted_pages_are_avoided_until_the_entry_expires)
{
    new_block(MIB);
    size_t page = free_frontier + 5;
    blacklist_age();
    blacklist_add(page);
    cr_assert_gt(page_of((uintptr_t)new_block(MIB)), page);
    blacklist_age();
    cr_assert_eq(blacklist_find_last((struct range){page, page + 1}), page);
    blacklist_age();
    cr_assert_eq(blacklist_find_last((struct range){page, page + 1}), 0);
}

Test(pages, a_full_blacklist_fails_no_allocation)
{
    new_block(MIB);
    blacklist_age();
    for (size_t page = 0; page < page_map.horizon; page++)
        blacklist_add(page);
    for (int i = 0; i < 100; i++)
        new_block(100 * KIB);
}

Test(pages, random_large_requests_never_overlap)
{
    char *blocks[64] = {0};
    unsigned seed = 4;
    for (int step = 0; step < 4000; step++) {
        size_t index = rand_r(&seed) % 64, size = LARGEST_SLOT + rand_r(&seed) % MIB;
        size_t alignment = (size_t)1 << rand_r(&seed) % 22;
        if (blocks[index]) {
            cr_assert_eq(block_of(blocks[index]).start, (uintptr_t)blocks[index]);
            if (step % 3 == 0 && block_resize(block_of(blocks[index]), size, true))
                continue;
            delete_block(blocks[index]);
        }
        blocks[index] =
            block_allocate((struct block_request){.size = size, .alignment = alignment});
        cr_assert(blocks[index] && (uintptr_t)blocks[index] % alignment == 0);
        if (step % 50 == 0)
            heap_check();
    }
}

Test(pages, a_snapshot_pays_for_no_marks_of_a_heap_that_is_gone)
{
    enum { SPANS = 20000, GROUPS = 8 };
    static struct span *spans[SPANS];
    for (size_t i = 0; i < SPANS; i++)
        spans[i] = span_new(GROUPS);
    for (size_t i = 1; i < SPANS - 1; i++)
        span_delete(spans[i]);
    span_pool_purge();
    span_pool_renew_marks();
    struct range pool = span_pool_range();
    cr_assert_lt(
        resident_bytes((struct range){pool.start + MARK_DISTANCE, pool.end + MARK_DISTANCE}),
        range_size(pool) / 16);
    span_delete(spans[0]);
    span_delete(spans[SPANS - 1]);
}
