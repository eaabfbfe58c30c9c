/* Ordinary programs that leak, hold or hide memory. */
#include "support/scenario.h"

#include <sys/wait.h>

static void *volatile sink;
static void **volatile registry;

static NOINLINE void lose_three(void)
{
    for (volatile int i = 0; i < 3; i++)
        sink = malloc(100);
    sink = NULL;
}

static void churn(void)
{
    leak_mib(4);
}

static void tidy(void)
{
    for (int id = 0; id < 100000; id++)
        free(make_block(id));
}

static void leak(void)
{
    lose_three();
    wipe_dead_frames();
    close(STDERR_FILENO);
}

static void leak_in_child(void)
{
    int status;
    if (fork() == 0)
        leak();
    else
        MUST(wait(&status) > 0 && status == 0);
}

static void hold(void)
{
    registry = calloc(BLOCK_COUNT, sizeof *registry);
    make_blocks(registry);
}

/* Waits for the end of its input, which no signal may interrupt. */
static void serve(void)
{
    char byte;
    lose_three();
    wipe_dead_frames();
    MUST(write(STDOUT_FILENO, "\n", 1) == 1);
    MUST(read(STDIN_FILENO, &byte, 1) == 0);
}

static void hide(void)
{
    static volatile uintptr_t hidden[BLOCK_COUNT];
    for (int id = 0; id < BLOCK_COUNT; id++)
        hidden[id] = ~(uintptr_t)make_block(id);
    leak_mib(4);
    for (int id = 0; id < BLOCK_COUNT; id++)
        free((void *)~hidden[id]);
}

SCENARIO_MAIN(SCENARIO(churn), SCENARIO(tidy), SCENARIO(leak), SCENARIO(leak_in_child),
              SCENARIO(hold), SCENARIO(serve), SCENARIO(hide))
