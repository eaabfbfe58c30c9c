/* Loads on several threads that free all they allocate. */
#include "load.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

enum { MOST_THREADS = 64, MOST_SLOTS = 4000 };

struct worker {
    pthread_t thread;
    uint64_t seed, checksum;
    char *slots[MOST_SLOTS];
};

static struct worker workers[MOST_THREADS];

/* Runs `count` threads at a time, `rounds` times. Each inherits the slots of an earlier one. */
static uint64_t run_workers(void *(*body)(void *), size_t count, size_t rounds)
{
    uint64_t checksum = 0;
    for (size_t round = 0; round < rounds; round++) {
        for (size_t i = 0; i < count; i++) {
            workers[i].seed = round * count + i;
            require(pthread_create(&workers[i].thread, NULL, body, &workers[i]) == 0,
                    "cannot start a thread");
        }
        for (size_t i = 0; i < count; i++) {
            pthread_join(workers[i].thread, NULL);
            checksum += workers[i].checksum;
        }
    }
    return checksum;
}

enum { BATCH_BLOCKS = 1000, QUEUE_BATCHES = 32, BATCHES = 8000 };

static char *queue[QUEUE_BATCHES][BATCH_BLOCKS];
static sem_t empty_batches, full_batches;

static void produce(struct worker *worker, char **batch)
{
    sem_wait(&empty_batches);
    for (size_t i = 0; i < BATCH_BLOCKS; i++) {
        batch[i] = allocate(random_size(&worker->seed, 512));
        *batch[i] = (char)i;
    }
    sem_post(&full_batches);
}

static void consume(struct worker *worker, char **batch)
{
    sem_wait(&full_batches);
    uint64_t checksum = 0;
    for (size_t i = 0; i < BATCH_BLOCKS; i++)
        checksum += (unsigned char)*batch[i];
    worker->checksum += checksum;
    free_blocks(batch, BATCH_BLOCKS);
    sem_post(&empty_batches);
}

static void *produce_or_consume(void *worker)
{
    for (size_t batch = 0; batch < BATCHES; batch++)
        (worker == &workers[0] ? produce : consume)(worker, queue[batch % QUEUE_BATCHES]);
    return NULL;
}

uint64_t load_producer_consumer(UNUSED char **arguments)
{
    sem_init(&empty_batches, 0, QUEUE_BATCHES);
    sem_init(&full_batches, 0, 0);
    return run_workers(produce_or_consume, 2, 1);
}

static void *serve(void *argument)
{
    struct worker *worker = argument;
    worker->checksum = replace_blocks(worker->slots, MOST_SLOTS, KIB, 40000, worker->seed);
    return NULL;
}

/* Blocks outlive the threads that allocated them, and later threads free them. */
uint64_t load_server(UNUSED char **arguments)
{
    return run_workers(serve, 4, 150);
}

#ifndef FREE_ALIGNED
#define FREE_ALIGNED free
#endif

/* One block in five goes by way of a table, where the other thread may find it. */
static void *replace_aligned_blocks(void *argument)
{
    enum { SLOTS = 600, STEPS = 5000000 };
    static char *_Atomic handed_over[SLOTS];
    struct worker *worker = argument;
    uint64_t seed = worker->seed, checksum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        size_t index = random_below(&seed, SLOTS);
        size_t size = random_size(&seed, step % 2 ? KIB : 16 * KIB);
        char *old = worker->slots[index];
        checksum += old ? (unsigned char)*old : 0;
        FREE_ALIGNED(step % 5 ? old : atomic_exchange(&handed_over[index], old));
        void *block;
        require(posix_memalign(&block, (size_t)16 << step % 4, size) == 0, "out of memory");
        worker->slots[index] = block;
        worker->slots[index][0] = worker->slots[index][size - 1] = (char)step;
    }
    worker->checksum = checksum;
    return NULL;
}

uint64_t load_aligned(UNUSED char **arguments)
{
    return run_workers(replace_aligned_blocks, 2, 1);
}

static void *write_to_tiny_blocks(void *argument)
{
    struct worker *worker = argument;
    free(worker->slots[0]);
    uint64_t checksum = 0;
    for (int round = 0; round < 500000; round++) {
        volatile unsigned char *counter = allocate(8);
        *counter = 0;
        for (int write = 0; write < 500; write++)
            ++*counter;
        checksum += *counter;
        free((void *)counter);
    }
    worker->checksum = checksum;
    return NULL;
}

/* The threads begin by freeing neighbouring blocks. An allocator that hands those out again makes
 * them write to one cache line. */
uint64_t load_false_sharing(UNUSED char **arguments)
{
    for (size_t i = 0; i < 2; i++)
        workers[i].slots[0] = allocate(8);
    return run_workers(write_to_tiny_blocks, 2, 1);
}

static void *do_short_job(void *argument)
{
    struct worker *worker = argument;
    worker->checksum = replace_blocks(worker->slots, 50, 2 * KIB, 200, worker->seed);
    free_blocks(worker->slots, 50);
    return NULL;
}

uint64_t load_thread_churn(UNUSED char **arguments)
{
    return run_workers(do_short_job, 4, 2000);
}

static void *do_long_job(void *argument)
{
    struct worker *worker = argument;
    worker->checksum = replace_blocks(worker->slots, MOST_SLOTS, KIB, 400000, worker->seed);
    return NULL;
}

uint64_t load_many_threads(UNUSED char **arguments)
{
    return run_workers(do_long_job, MOST_THREADS, 1);
}
