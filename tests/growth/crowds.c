/* Many threads, each of which holds little. */
#include "growth/growth.h"

enum { CROWD = 2000 };

static const size_t held_sizes[] = {24, 330, 1700};
static pthread_barrier_t step;
static pthread_t threads[CROWD];
static void *volatile results[CROWD];

static void start_threads(size_t count, void *(*body)(void *))
{
    pthread_attr_t attributes;
    MUST(pthread_attr_init(&attributes) == 0);
    MUST(pthread_attr_setstacksize(&attributes, SMALL_THREAD_STACK) == 0);
    for (size_t i = 0; i < count; i++)
        MUST(pthread_create(&threads[i], &attributes, body, NULL) == 0);
}

static void *hold_a_little(void *unused)
{
    void *blocks[COUNT_OF(held_sizes)];
    wipe_dead_frames(); /* so that its stack is resident before measuring starts */
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = touched(held_sizes[i]);
    pthread_barrier_wait(&step);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    return unused;
}

static void all_at_once(void)
{
    MUST(pthread_barrier_init(&step, NULL, CROWD + 1) == 0);
    start_threads(CROWD, hold_a_little);
    pthread_barrier_wait(&step);
    start_measuring();
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    size_t held = 0;
    for (size_t i = 0; i < COUNT_OF(held_sizes); i++)
        held += CROWD * held_sizes[i];
    for (size_t i = 0; i < CROWD; i++)
        MUST(pthread_join(threads[i], NULL) == 0);
    must_have_peaked_within(promised(held, 0));
}

static void *lose_much_and_return_little(void *unused)
{
    (void)unused;
    for (size_t size = 100; size < 20000; size += size / 3)
        touched(size);
    return make_block(0);
}

static void in_waves(void)
{
    enum { WAVE = 25 };
    for (size_t ended = 0; ended < CROWD;) {
        start_threads(WAVE, lose_much_and_return_little);
        for (size_t i = 0; i < WAVE; i++)
            MUST(pthread_join(threads[i], (void **)&results[ended++]) == 0);
    }
    for (size_t i = 0; i < CROWD; i++)
        check_block(results[i], 0);
    must_have_peaked_within(promised((size_t)CROWD * BLOCK_SIZE + 20 * KIB * WAVE, 0));
}

static void *leak_with_the_others(void *unused)
{
    pthread_barrier_wait(&step);
    for (int i = 0; i < 1500; i++)
        touched(random_between(16, 2000));
    pthread_barrier_wait(&step);
    return unused;
}

static void all_leaking(void)
{
    enum { LEAKERS = 150 };
    MUST(pthread_barrier_init(&step, NULL, LEAKERS + 1) == 0);
    start_threads(LEAKERS, leak_with_the_others);
    start_measuring();
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    for (size_t i = 0; i < LEAKERS; i++)
        MUST(pthread_join(threads[i], NULL) == 0);
    must_have_peaked_within(promised(2 * KIB * LEAKERS, 0));
}

SCENARIO_MAIN(SCENARIO(all_at_once), SCENARIO(in_waves), SCENARIO(all_leaking))
