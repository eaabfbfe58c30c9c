/* What a block finds of its slot's last user. */
#include "fixture.h"
#include "heap/backing.h"
#include "heap/small.h"
#include "heap/tick.h"

#include <string.h>

TestSuite(clear, .init = start_heap, .fini = heap_check);

static bool is_stained(const char *block, size_t from)
{
    return memchr(block + from, 1, block_of(block).span->slot_size - from) != NULL;
}

static char *stain(char *block)
{
    return memset(block, 1, block_usable_size(block_of(block)));
}

Test(clear, a_reused_slot_of_any_size_is_blank_and_its_neighbour_untouched)
{
    for (size_t size = 0; size < 300 * KIB; size += 1 + size / 32) {
        char *old = stain(new_block(size)), *neighbour = stain(new_block(size));
        delete_block(old);
        char *block = new_block(size);
        cr_assert(block == old && !is_stained(block, 0), "size %zu", size);
        cr_assert_null(memchr(neighbour, 0, size), "size %zu", size);
    }
}

Test(clear, the_fast_path_clears_the_slack_too)
{
    for (size_t size = 0; size < 600; size++) {
        char *old = stain(new_block(size));
        delete_block(old);
        this_thread_heap->calls_before_look = 1;
        cr_assert(small_try_allocate(size, false) == old && !is_stained(old, 0), "size %zu", size);
    }
}

Test(clear, shrinking_in_place_clears_what_is_cut_off)
{
    for (size_t size = 100; size < 4 * MIB; size *= 3) {
        char *block = memset(new_block(size), 1, size);
        cr_assert(block_resize(block_of(block), size / 8 * 7, true));
        cr_assert_not(is_stained(block, size / 8 * 7), "size %zu", size);
        cr_assert_null(memchr(block, 0, size / 8 * 7));
    }
}

Test(clear, growing_in_place_clears_the_new_pages)
{
    char *block = new_block(MIB), *next = stain(new_block(MIB));
    new_block(MIB);
    delete_block(next);
    cr_assert(block_resize(block_of(block), 2 * MIB, true));
    cr_assert_not(is_stained(block, 0));
}

/* Returns a slot that was handed out with its last user's bytes, or NULL. */
static char *reuse_until_stained(size_t size, bool zeroed)
{
    for (size_t bytes = 0; bytes < 2 * GIB; bytes += size) {
        char *block = block_allocate((struct block_request){.size = size, .zeroed = zeroed});
        if (block[size / 2] != 0)
            return block;
        block[0] = block[size / 2] = 1;
        delete_block(block);
    }
    return NULL;
}

/* The clock is held still by setting it far ahead, and the ration is spent in advance. */
Test(clear, a_thread_that_reuses_memory_fast_runs_out_of_ration)
{
    tick_time = UINT64_MAX / 2;
    cr_assert_not_null(reuse_until_stained(MIB, false));
    cr_assert_null(reuse_until_stained(MIB, true));

    char *old = stain(new_block(1000));
    delete_block(old);
    this_thread_heap->calls_before_look = 1;
    clear_earn(this_thread_heap, -(ptrdiff_t)GIB);
    char *block = small_try_allocate(1000, false);
    cr_assert(block == old && is_stained(block, CLEARED_HEAD));
    cr_assert_null(memchr(block, 1, CLEARED_HEAD));
    delete_block(block);
    this_thread_heap->calls_before_look = 1;
    cr_assert_not(is_stained(small_try_allocate(1000, true), 0));
}

Test(clear, always_clear_lifts_the_ration)
{
    tick_time = UINT64_MAX / 2;
    options.always_clear = true;
    cr_assert_null(reuse_until_stained(MIB, false));
    cr_assert_null(reuse_until_stained(20000, false));
}

Test(clear, in_a_sparse_heap_only_a_buffer_that_is_reused_often_stays_resident)
{
    backing_set_sparse(true);
    for (int round = 0; round < 20; round++) {
        char *block = block_allocate((struct block_request){.size = MIB, .zeroed = true});
        bool is_resident = page_is_resident((uintptr_t)block + MIB / 2);
        cr_assert(round != 1 || !is_resident);
        cr_assert(round != 19 || is_resident);
        cr_assert(block[0] == 0 && block[MIB - 1] == 0);
        block[0] = block[MIB - 1] = 1;
        delete_block(block);
    }
}
