/* Programs that free a burst of memory, and then do what $THEN says until it is given back. */
#include "growth/growth.h"

#include <linux/seccomp.h>
#include <malloc.h>
#include <semaphore.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define BURST (48 * MIB)
/* Far less than the promised slack, which is for a heap in use: this one is idle. */
#define IDLE_HEAP (8 * MIB)

enum { WORKERS = 12 };

static void work_lightly(void)
{
    free(touched(72));
    usleep(500);
}

static void work_seldom(void)
{
    free(touched(72));
    usleep(100000);
}

static void only_sleep(void)
{
    usleep(10000);
}

static void churn_through_cycles(void)
{
    for (size_t bytes = 0; bytes < BURST; bytes += 64 * KIB)
        free(touched(64 * KIB));
    while (status_number("Threads:") > 1)
        only_sleep();
}

static void must_give_back(size_t still_in_use)
{
    const char *then = setting("THEN");
    size_t limit = 2 * still_in_use + IDLE_HEAP;
    if (strcmp(then, "trim") == 0) {
        malloc_trim(0);
        must_be_within("resident", resident(), limit);
    } else if (strcmp(then, "trim_and_churn") == 0) {
        malloc_trim(0);
        churn_through_cycles();
        must_be_within("resident", resident(), limit);
    } else if (strcmp(then, "sleep") == 0) {
        must_shrink_to(limit, only_sleep);
    } else {
        must_shrink_to(limit, strcmp(then, "work_seldom") == 0 ? work_seldom : work_lightly);
    }
}

static void burst_of(size_t block_size)
{
    void **list = make_list(BURST, block_size);
    MUST(resident() > BURST - IDLE_HEAP);
    free_list(list);
    must_give_back(0);
}

static void small_blocks(void)
{
    burst_of(136);
}

static void large_blocks(void)
{
    burst_of(1300 * KIB);
}

static void partly_used_spans(void)
{
    enum { SIZE = 500, KEPT_ONE_IN = 96 };
    void **kept = NULL;
    size_t turn = 0, kept_count = 0;
    for (void **block = make_list(BURST, SIZE), **next; block != NULL; block = next) {
        next = *block;
        if (turn++ % KEPT_ONE_IN != 0) {
            free(block);
            continue;
        }
        *block = kept;
        kept = block;
        kept_count++;
    }
    must_give_back(kept_count * (size_t)getpagesize());
    for (; kept != NULL; kept = *kept, kept_count--)
        MUST(((char *)kept)[sizeof *kept] == 'x' && ((char *)kept)[SIZE - 1] == 'x');
    MUST(kept_count == 0);
}

static void beside_a_sparse_table(void)
{
    static void *volatile table;
    MUST((table = calloc(1024, MIB)) != NULL);
    partly_used_spans();
}

/* A collection finds the block untouched, and only then is it filled and lost. */
static NOINLINE void fill_late(void)
{
    char *volatile block = malloc(BURST);
    leak_mib(1);
    memset(block, 1, BURST);
    block = NULL;
}

static void dropped_and_then_quiet(void)
{
    fill_late();
    wipe_dead_frames();
    MUST(resident() > BURST - IDLE_HEAP);
    must_give_back(0);
}

/* There is memory to give back, and time for it, but any such system call would be fatal. */
static void in_a_strict_sandbox(void)
{
    void **list = make_list(BURST / 4, 500);
    for (void **block = list; block != NULL; block = *block) {
        for (int i = 0; i < 50 && *block != NULL; i++) {
            void **next = *block;
            *block = *next;
            free(next);
        }
    }
    free(touched(72));
    MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
    for (int i = 0; i < 20000000; i++)
        free(touched(72));
    MUST(write(STDOUT_FILENO, "alive", 5) == 5);
    syscall(SYS_exit, 0);
}

static struct {
    bool frees, sleeps;
    pthread_barrier_t all_allocated;
    sem_t done;
    void **lists[WORKERS];
} crew;

static void *work(void *argument)
{
    size_t number = (size_t)argument;
    crew.lists[number] = make_list(BURST / WORKERS, 40 + 30 * number * number * number);
    pthread_barrier_wait(&crew.all_allocated);
    if (crew.frees)
        free_list(crew.lists[number]);
    MUST(sem_post(&crew.done) == 0);
    while (crew.sleeps)
        pause();
    return NULL;
}

static void burst_in_threads(bool they_free, bool they_sleep)
{
    pthread_t workers[WORKERS];
    crew.frees = they_free, crew.sleeps = they_sleep;
    MUST(sem_init(&crew.done, 0, 0) == 0);
    MUST(pthread_barrier_init(&crew.all_allocated, NULL, WORKERS) == 0);
    for (size_t i = 0; i < WORKERS; i++)
        workers[i] = start_thread(work, (void *)i);
    for (size_t i = 0; i < WORKERS; i++)
        MUST(they_sleep ? sem_wait(&crew.done) == 0 : pthread_join(workers[i], NULL) == 0);
    for (size_t i = 0; !they_free && i < WORKERS; i++)
        free_list(crew.lists[i]);
    must_give_back(0);
}

static void freed_by_sleeping_threads(void)
{
    burst_in_threads(true, true);
}

static void freed_for_sleeping_threads(void)
{
    burst_in_threads(false, true);
}

static void freed_for_ended_threads(void)
{
    burst_in_threads(false, false);
}

static void in_a_forked_child(void)
{
    int status;
    free(touched(100));
    if (fork() == 0)
        large_blocks();
    else
        MUST(wait(&status) > 0 && status == 0);
}

/* Small enough that the bound on memory is no reason to give it back. */
static void kept_for_reuse(void)
{
    size_t burst = 12 * MIB;
    free_list(make_list(burst, 136));
    for (int i = 0; i < 400; i++)
        work_lightly();
    MUST(resident() >= burst / 2);
}

static void count_threads(void)
{
    free_list(make_list(4 * MIB, 136));
    printf("%zu", status_number("Threads:"));
}

/* The process ends with the last of the program's threads, or else by the alarm. */
static void main_thread_exits(void)
{
    alarm(PATIENCE_SECONDS);
    count_threads();
    pthread_exit(NULL);
}

SCENARIO_MAIN(SCENARIO(small_blocks), SCENARIO(large_blocks), SCENARIO(partly_used_spans),
              SCENARIO(freed_by_sleeping_threads), SCENARIO(freed_for_sleeping_threads),
              SCENARIO(freed_for_ended_threads), SCENARIO(in_a_forked_child),
              SCENARIO(beside_a_sparse_table), SCENARIO(dropped_and_then_quiet),
              SCENARIO(in_a_strict_sandbox), SCENARIO(kept_for_reuse), SCENARIO(count_threads),
              SCENARIO(main_thread_exits))
