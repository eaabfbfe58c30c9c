#include "fixture.h"
#include "heap/small.h"
#include "heap/sweep.h"

#include <pthread.h>

TestSuite(slots, .init = start_heap, .fini = heap_check);

Test(slots, every_size_gets_a_spare_byte_and_wastes_little)
{
    for (size_t size = 0; size < LARGEST_SLOT; size++) {
        size_t slot = size_class_slot(size_class_above(size));
        if (slot <= size || slot > size + max_size(GRANULE, size / 8) || slot % GRANULE != 0)
            cr_assert_fail("size %zu gets a slot of %zu", size, slot);
    }
}

Test(slots, division_by_reciprocal_is_exact_in_the_largest_span)
{
    for (size_t index = 0; index < SIZE_CLASS_COUNT; index++) {
        size_t size = size_classes.slot_size[index];
        struct span *span = block_of(new_block(size - 1)).span;
        for (size_t offset = 0; offset < SMALL_SPAN_MAX_PAGES * PAGE_BYTES / size * size;
             offset++) {
            uint64_t quotient = span_divide(span, span->start + offset);
            if (quotient >> 32 != offset / size ||
                ((uint32_t)quotient < span->reciprocal) != (offset % size == 0))
                cr_assert_fail("offset %zu in slots of %zu", offset, size);
        }
    }
}

Test(slots, the_fast_free_takes_only_the_start_of_a_live_block)
{
    char *first = new_block(100), *second = new_block(100);
    delete_block(first); /* the first free in a span opens the fast path */
    cr_assert_not(small_try_free(second + 16));
    cr_assert_not(small_try_free(first));
    cr_assert_not(small_try_free(&first));
    cr_assert_not(small_try_free(NULL));
    cr_assert(small_try_free(second));
    cr_assert_eq(small_try_allocate(100, false), second);
}

enum { MANY = 50000 };
static char *blocks[MANY];

static void *allocate_many(void *unused)
{
    for (size_t i = 0; i < MANY; i++)
        blocks[i] = block_allocate((struct block_request){.size = 40});
    return unused;
}

static void *free_every_other(void *first)
{
    struct block block;
    for (size_t i = (size_t)first; i < MANY; i += 2) {
        if (block_find((uintptr_t)blocks[i], &block))
            block_free(block);
    }
    return NULL;
}

static void on_another_thread(void *(*body)(void *), size_t argument)
{
    pthread_t thread;
    cr_assert_eq(pthread_create(&thread, NULL, body, (void *)argument), 0);
    pthread_join(thread, NULL);
}

Test(slots, blocks_freed_by_another_thread_are_used_again)
{
    allocate_many(NULL);
    size_t pages = page_counts.used;
    on_another_thread(free_every_other, 0);
    on_another_thread(free_every_other, 1);
    heap_check();
    allocate_many(NULL);
    cr_assert_leq(page_counts.used, pages + SMALL_SPAN_MAX_PAGES);
}

Test(slots, the_spans_of_an_ended_thread_are_used_again)
{
    new_block(1); /* or this thread would adopt the other's heap whole */
    on_another_thread(allocate_many, 0);
    size_t pages = page_counts.used;
    free_every_other(NULL);
    for (size_t i = 0; i < MANY / 2; i++)
        new_block(40);
    cr_assert_leq(page_counts.used, pages + SMALL_SPAN_MAX_PAGES);
}

Test(slots, a_new_thread_adopts_the_heap_of_an_ended_one)
{
    on_another_thread(allocate_many, 0);
    on_another_thread(allocate_many, 0);
    cr_assert_eq(thread_heap_count(), 1);
}

Test(slots, a_sweep_reclaims_each_unmarked_block_once)
{
    allocate_many(NULL);
    free_every_other(NULL);
    idle_trim();
    for (int sweep = 0; sweep < 2; sweep++) {
        for (size_t i = 1; i < MANY; i += 4) {
            cr_assert_eq(*slot_mark(block_of(blocks[i]).state), 0);
            *slot_mark(block_of(blocks[i]).state) = 1;
            span_note_marks(block_of(blocks[i]).span);
        }
        sweep_begin((struct sweep_rules){.mark = 1});
        sweep_advance(SIZE_MAX);
        cr_assert_eq(sweep_totals.blocks, MANY / 4);
    }
    cr_assert_eq(heap_measure().small_blocks, MANY / 4);
}

Test(slots, where_zero_counts_as_marked_only_the_condemned_go)
{
    allocate_many(NULL);
    for (size_t i = 0; i < MANY / 2; i += 2) {
        *slot_mark(block_of(blocks[i]).state) = 1;
        span_note_marks(block_of(blocks[i]).span);
    }
    sweep_begin((struct sweep_rules){.mark = 0});
    sweep_advance(SIZE_MAX);
    for (size_t i = 0; i < MANY; i++) {
        struct block block;
        bool is_live = block_find((uintptr_t)blocks[i], &block) && block_is_live(block);
        cr_assert_eq(is_live, i % 2 == 1 || i >= MANY / 2, "block %zu", i);
    }
}

Test(slots, an_aligned_request_gets_the_first_class_that_is_aligned)
{
    for (size_t alignment = 1; alignment <= PAGE_BYTES; alignment *= 2) {
        for (size_t size = 0; size < LARGEST_SLOT; size += 7) {
            struct size_class expected = size_class_above(size);
            while (size_class_slot(expected) % alignment != 0)
                expected.index++;
            if (size_class_above(block_aligned_size(size, alignment)).index != expected.index)
                cr_assert_fail("size %zu, alignment %zu", size, alignment);
        }
    }
}
