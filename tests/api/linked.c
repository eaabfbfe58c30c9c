/* A program that never names the library, linked with it in various ways. */
#include "support/scenario.h"

#include <sys/wait.h>

static void *keep_through_leaks(void *unused)
{
    void *blocks[BLOCK_COUNT];
    make_blocks(blocks);
    leak_mib(12);
    check_blocks(blocks);
    return unused;
}

static void threads_and_fork(void)
{
    pthread_t other = start_thread(keep_through_leaks, NULL);
    int status = 1;
    if (fork() == 0)
        _exit(keep_through_leaks(NULL) != NULL);
    MUST(usleep(20000) == 0 && wait(&status) > 0 && status == 0);
    keep_through_leaks(NULL);
    MUST(pthread_join(other, NULL) == 0);
}

static NOINLINE void send_blocks(int fd)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        void *block = make_block(id);
        MUST(write(fd, &block, sizeof block) == sizeof block);
    }
}

/* Holds only if the library's `write` stands in for libc's. */
static void pointers_in_a_pipe(void)
{
    int ends[2];
    void *blocks[BLOCK_COUNT] = {0};
    MUST(pipe(ends) == 0);
    send_blocks(ends[1]);
    leak_mib(4);
    MUST(read(ends[0], blocks, sizeof blocks) == sizeof blocks);
    check_blocks(blocks);
}

static void lose_blocks(void)
{
    leak_mib(1);
}

/* The library has internal variables of these names. */
int options, stats;

SCENARIO_MAIN(SCENARIO(threads_and_fork), SCENARIO(pointers_in_a_pipe), SCENARIO(lose_blocks))
