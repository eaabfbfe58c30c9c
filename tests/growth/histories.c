/* Programs that free most of what they allocate, and whose leaks are few or late. */
#include "growth/growth.h"

#define BATCH (20 * MIB)

static void **volatile live;

/* The lost blocks are few, but they keep nearly every span of the batch from being used again. */
static void lose_some_of_a_batch(size_t size, size_t mean_gap)
{
    live = make_list(BATCH, size);
    while (live != NULL) {
        void **block = live;
        live = *block;
        *block = NULL;
        if (random_between(1, mean_gap) > size)
            free(block);
    }
}

static void scattered_over_small_sizes(void)
{
    for (size_t size = 56; size < 1500; size += size / 4)
        lose_some_of_a_batch(size, 12 * KIB);
    must_have_peaked_within(promised(BATCH, 0));
}

static void scattered_over_medium_sizes(void)
{
    for (size_t size = 1500; size < 30000; size += size / 5)
        lose_some_of_a_batch(size, 4 * size + 20 * KIB);
    must_have_peaked_within(promised(BATCH, 0));
}

/* Allocates `bytes`, and loses one block in `one_in`, or none if that is 0. */
static void serve(size_t bytes, size_t one_in)
{
    for (size_t total = 0, size; total < bytes; total += size) {
        size = random_between(1, random_between(0, 200) ? 900 : 90000);
        void *block = touched(size);
        if (one_in == 0 || random_between(1, one_in) != 1)
            free(block);
    }
}

static void leak_after_many_frees(void)
{
    live = make_list(BATCH, 400);
    serve(1000 * MIB, 0);
    serve(240 * MIB, 1);
    must_have_peaked_within(promised(BATCH, 0));
}

static void leak_now_and_then(void)
{
    for (int round = 0; round < 4; round++) {
        serve(200 * MIB, 0);
        serve(50 * MIB, 1);
    }
    must_have_peaked_within(promised(0, 0));
}

static void leak_one_block_in_ten(void)
{
    serve(1200 * MIB, 10);
    must_have_peaked_within(promised(0, 0));
}

static void leak_a_little(void)
{
    serve(MIB, 1);
    usleep(1000);
}

/* What was reachable once must not set the bound for good. */
static void leak_after_a_peak(void)
{
    live = make_list(80 * MIB, 3000);
    serve(100 * MIB, 1);
    free_list(live);
    live = NULL;
    /* The freed pages go by and by, so the size may cross the bound more than once. */
    must_shrink_to(promised(0, 0) - 2 * MIB, leak_a_little);
    for (int mib = 0; mib < 100; mib++) {
        serve(MIB, 1);
        MUST(resident() <= promised(0, 0));
    }
}

static void leak_with_heap_growth(void)
{
    size_t in_use = 64 * MIB, percent = strtoul(setting("PERCENT"), NULL, 10);
    live = make_list(in_use, 1000);
    serve(300 * MIB, 1);
    must_have_peaked_within(in_use + in_use * percent / 100 + promised(0, 0));
}

SCENARIO_MAIN(SCENARIO(scattered_over_small_sizes), SCENARIO(scattered_over_medium_sizes),
              SCENARIO(leak_after_many_frees), SCENARIO(leak_now_and_then),
              SCENARIO(leak_one_block_in_ten), SCENARIO(leak_after_a_peak),
              SCENARIO(leak_with_heap_growth))
