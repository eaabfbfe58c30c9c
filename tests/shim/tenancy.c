/* Living in someone else's process: odd times to allocate, fork, and tight limits. */
#include "support/scenario.h"

#include <errno.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>

static void *kept[BLOCK_COUNT];
static void *early_block;
static atomic_bool done;

static void before_libc_starts(void)
{
    early_block = malloc(BLOCK_SIZE);
    if (early_block) /* it may have been made to fail */
        memset(early_block, 1 + 7, BLOCK_SIZE);
}

__attribute__((used, section(".preinit_array"))) static void (*preinit)(void) = before_libc_starts;

static void leak_and_check(void)
{
    make_blocks(kept);
    leak_mib(8);
    check_blocks(kept);
    check_block(early_block, 7);
}

static void after_exit_began(void)
{
    atexit(leak_and_check);
}

static pthread_key_t late_key;

/* Asks to be called in every round of destructors, the last one too. */
static void allocate_in_destructor(void *block)
{
    check_block(block, 3);
    free(block);
    pthread_setspecific(late_key, make_block(3));
}

static void *set_late_key(void *unused)
{
    pthread_setspecific(late_key, make_block(3));
    return unused;
}

static void after_thread_destructors(void)
{
    MUST(pthread_key_create(&late_key, allocate_in_destructor) == 0);
    for (int i = 0; i < 2000; i++)
        pthread_join(start_thread(set_late_key, NULL), NULL);
    leak_and_check();
}

static pthread_barrier_t all_hold, all_checked;

static void *hold_one_block(void *id)
{
    void *block = make_block((int)(intptr_t)id);
    pthread_barrier_wait(&all_hold);
    pthread_barrier_wait(&all_checked);
    check_block(block, (int)(intptr_t)id);
    return NULL;
}

static void thousands_of_threads(void)
{
    enum { COUNT = 3000 };
    static pthread_t threads[COUNT];
    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    MUST(pthread_attr_setstacksize(&small_stack, SMALL_THREAD_STACK) == 0);
    pthread_barrier_init(&all_hold, NULL, COUNT + 1);
    pthread_barrier_init(&all_checked, NULL, COUNT + 1);
    for (intptr_t i = 0; i < COUNT; i++)
        MUST(pthread_create(&threads[i], &small_stack, hold_one_block, (void *)i) == 0);
    pthread_barrier_wait(&all_hold);
    leak_mib(64);
    pthread_barrier_wait(&all_checked);
    for (int i = 0; i < COUNT; i++)
        pthread_join(threads[i], NULL);
}

static void await_success(pid_t child)
{
    int status;
    MUST(waitpid(child, &status, 0) == child && status == 0);
}

static void allocate_a_little(void)
{
    free(malloc(100000));
    free(make_block(0));
}

static void *allocate_until_done(void *unused)
{
    for (unsigned i = 0; !done; i++) {
        void *block = malloc(i * 7919 % 3000);
        if (i % 2)
            free(block);
    }
    return unused;
}

static void *flush_until_done(void *unused)
{
    while (!done) {
        fclose(fopen("/dev/null", "r"));
        fflush(NULL);
    }
    return unused;
}

static void fork_among_busy_threads(void)
{
    MUST(pthread_key_create(&late_key, free) == 0);
    pthread_atfork(allocate_a_little, allocate_a_little, allocate_a_little);
    pthread_t threads[] = {start_thread(allocate_until_done, NULL),
                           start_thread(flush_until_done, NULL)};
    for (int i = 0; i < 20; i++) {
        pid_t child = fork();
        if (child == 0) {
            pthread_join(start_thread(set_late_key, NULL), NULL);
            leak_and_check();
            _exit(0);
        }
        await_success(child);
    }
    done = true;
    pthread_join(threads[0], NULL);
    pthread_join(threads[1], NULL);
}

static void other_ways_to_start_processes(void)
{
    pid_t child = vfork(); // NOLINT(clang-analyzer-security.insecureAPI.vfork)
    if (child == 0)
        _exit(0);
    await_success(child);
    MUST(posix_spawnp(&child, "true", NULL, NULL, (char *[]){"true", NULL}, environ) == 0);
    await_success(child);

    int verdict[2];
    char byte;
    MUST(pipe(verdict) == 0);
    if ((child = fork()) == 0) {
        MUST(daemon(0, 1) == 0);
        leak_and_check();
        MUST(write(verdict[1], "", 1) == 1);
        exit(0);
    }
    close(verdict[1]);
    await_success(child);
    MUST(read(verdict[0], &byte, 1) == 1);
    MUST(read(verdict[0], &byte, 1) == 0); /* the daemon has gone */
    leak_and_check();
}

static void closes_everything_and_moves(void)
{
    leak_and_check();
    MUST(chdir("/") == 0);
    fclose(stderr);
}

static void live_within(int resource)
{
    struct rlimit limit = {96 << 20, 96 << 20};
    MUST(setrlimit(resource, &limit) == 0);
    make_blocks(kept);
    leak_mib(300);
    for (int i = 0; i < 20; i++)
        MUST(malloc(15 << 20) != NULL);
    MUST(malloc(200 << 20) == NULL && errno == ENOMEM);
    check_blocks(kept);
}

static void tight_address_space(void)
{
    live_within(RLIMIT_AS);
}

/* This limit counts writable private mappings, touched or not, as strict overcommit does. */
static void tight_commit(void)
{
    live_within(RLIMIT_DATA);
}

/* Any allocation may fail. Keeps a list of some that do not, and drops the rest. */
static void copes_with_failure(void)
{
    struct link {
        struct link *next;
        size_t serial;
    } *list = NULL;
    size_t length = 0;
    for (size_t i = 0; i < 12000; i++) {
        errno = 0;
        struct link *link = malloc(sizeof *link + (i % 500 ? i % 2000 : 200000));
        MUST(link != NULL || errno == ENOMEM);
        if (link && i % 7 == 0) {
            *link = (struct link){list, length++};
            list = link;
        } else if (link == NULL) {
            i += 500; /* each failure costs a collection */
        }
    }
    for (; list; list = list->next)
        MUST(list->serial == --length);
}

/* At some size the heap still fits and its tables do not. */
static void largest_block_that_fits(void)
{
    MUST(setrlimit(RLIMIT_AS, &(struct rlimit){4900UL << 20, 4900UL << 20}) == 0);
    size_t mib = 4920;
    while (malloc(mib << 20) == NULL)
        mib -= 2;
    MUST(mib > 4700);
}

static void guard_page_is_freed(void)
{
    enum { SIZE = 1 << 20 };
    for (int i = 0; i < 40; i++) {
        char *block = memset(valloc(SIZE), 1, SIZE);
        MUST(mprotect(block, 4096, PROT_NONE) == 0);
        free(i % 2 ? block : realloc(block, 3 * SIZE));
    }
}

static void locked_memory(void)
{
    if (geteuid() != 0 || mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        exit(77);
    free(memset(malloc(48 << 20), 1, 48 << 20));
    char *zeroed = calloc(48 << 20, 1);
    MUST(memchr(zeroed, 1, 48 << 20) == NULL);
    leak_and_check();
}

static size_t count_mappings(void)
{
    size_t lines = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    for (int letter; (letter = fgetc(maps)) != EOF;)
        lines += letter == '\n';
    fclose(maps);
    return lines;
}

static void few_mappings(void)
{
    static void *blocks[4000];
    for (int i = 0; i < 4000; i++)
        blocks[i] = malloc(300000);
    for (int i = 0; i < 4000; i += 2)
        free(blocks[i]);
    MUST(count_mappings() < 150);
}

SCENARIO_MAIN(SCENARIO(leak_and_check), SCENARIO(after_exit_began),
              SCENARIO(after_thread_destructors), SCENARIO(thousands_of_threads),
              SCENARIO(fork_among_busy_threads), SCENARIO(other_ways_to_start_processes),
              SCENARIO(closes_everything_and_moves), SCENARIO(tight_address_space),
              SCENARIO(tight_commit), SCENARIO(copes_with_failure),
              SCENARIO(largest_block_that_fits), SCENARIO(guard_page_is_freed),
              SCENARIO(locked_memory), SCENARIO(few_mappings))
