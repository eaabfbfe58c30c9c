/* Loses blocks in known shapes and sizes, and ends in various ways. */
#include "inspect/losing.h"

#include <malloc.h>
#include <semaphore.h>
#include <sys/wait.h>

static void *volatile sink;

static void none(void)
{
    static void *kept[BLOCK_COUNT];
    make_blocks(kept);
    free(make_block(0));
    exit(5);
}

NAMED void **make_ring(int length)
{
    void **first = malloc(24), **last = first;
    for (int i = 1; i < length; i++)
        last = *last = malloc(24);
    *last = first;
    return first;
}

NAMED void lose_ring(void)
{
    sink = make_ring(5);
    sink = NULL;
}

/* The holder comes later in the heap than the ring, and points to its middle. */
NAMED void lose_held_ring(void)
{
    void **ring = make_ring(3), **holder = malloc(5000);
    *holder = *ring;
    sink = holder;
    sink = NULL;
}

static void shapes(void)
{
    lose_ring();
    lose_held_ring();
    KEEP_FRAME();
}

NAMED void lose_resized(size_t from, size_t to)
{
    sink = realloc(malloc(from), to);
    sink = NULL;
}

NAMED void lose_aligned(void)
{
    static void *volatile neighbour;
    sink = aligned_alloc(64, 64);
    neighbour = aligned_alloc(64, 64);
    sink = NULL;
    MUST(neighbour != NULL);
}

static void sizes(void)
{
    lose(0);
    lose(17);
    lose(30001);
    lose(70000001);
    lose_resized(100, 97);
    lose_resized(1000000, 900001);
    lose_resized(10, 200003);
    lose_aligned();
    KEEP_FRAME();
}

/* Each time, the only pointer is left in memory that the program has given up and got back. */
NAMED void lose_in_reused(size_t size, size_t shrunk_size)
{
    void **holder = malloc(size);
    holder[size / sizeof *holder - 1] = malloc(11);
    if (shrunk_size != 0) {
        holder = realloc(realloc(holder, shrunk_size), size);
    } else {
        free(holder);
        holder = malloc(size);
    }
    holder[0] = sink;
    sink = holder;
}

static void reused_memory(void)
{
    lose_in_reused(200, 0);
    lose_in_reused(200, 180);
    lose_in_reused(1 << 20, 0);
    lose_in_reused(1 << 20, 1 << 17);
    KEEP_FRAME();
}

NAMED void lose_in_frame(void)
{
    void *volatile copies[1024];
    copies[0] = malloc(13);
    for (size_t i = 1; i < sizeof copies / sizeof *copies; i++)
        copies[i] = copies[0];
}

static void dead_frame(void)
{
    lose_in_frame();
}

static void dead_frame_and_quick_exit(void)
{
    lose_in_frame();
    _exit(0);
}

static void held_in_register(void)
{
    void *block = malloc(10);
    wipe_dead_frames();
    void (*volatile leave)(int status) = exit;
    leave(0);
    free(block);
}

static void closed_errors(void)
{
    lose(19);
    close(STDERR_FILENO);
}

static sem_t is_holding;

static void *hold_forever(void *unused)
{
    void *volatile held = make_block(1);
    sem_post(&is_holding);
    while (held)
        pause();
    return unused;
}

NAMED void lose_in_child(void)
{
    lose(7);
    KEEP_FRAME();
}

static void run_child(void (*body)(void), int expected_status)
{
    int status;
    if (fork() == 0) {
        body();
        exit(0);
    }
    MUST(wait(&status) > 0);
    if (status != W_EXITCODE(expected_status, 0))
        dprintf(STDERR_FILENO, "a child ended with the wait status %#x\n", status);
    MUST(status == W_EXITCODE(expected_status, 0));
}

static void children(void)
{
    lose(1000);
    start_thread(hold_forever, NULL);
    sem_wait(&is_holding);
    run_child(wipe_dead_frames, 0);
    run_child(lose_in_child, 23);
}

enum { CHURNERS = 3, CHURN_DEPTH = 64 << 10 };
static char *volatile churn_frames[CHURNERS];

static void *churn(void *index)
{
    churn_frames[(size_t)index] = __builtin_frame_address(0);
    for (size_t size = 0;; size++)
        free(realloc(malloc(size % 300), size % 5000));
    return NULL;
}

/* In a child, those threads' stacks are roots as a whole, and a stale word could hide the leak. */
static void wipe_churners_and_lose(void)
{
    for (size_t i = 0; i < CHURNERS; i++) {
        if (churn_frames[i])
            explicit_bzero(churn_frames[i] - CHURN_DEPTH, CHURN_DEPTH);
    }
    lose_in_child();
}

static void busy_threads(void)
{
    for (size_t i = 0; i < CHURNERS; i++)
        start_thread(churn, (void *)i);
    for (int i = 0; i < 10; i++)
        run_child(wipe_churners_and_lose, 23);
}

SCENARIO_MAIN(SCENARIO(none), SCENARIO(shapes), SCENARIO(sizes), SCENARIO(reused_memory),
              SCENARIO(dead_frame), SCENARIO(dead_frame_and_quick_exit), SCENARIO(held_in_register),
              SCENARIO(closed_errors), SCENARIO(children), SCENARIO(busy_threads))
