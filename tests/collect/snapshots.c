/* What a program may do while a snapshot marks, and what it must not notice. */
#include "catch_snapshot.h"

#include <errno.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <sys/mman.h>

enum { TABLE_BYTES = 8 << 20, NOBODY = 65534 };

static void must_be_alone(void)
{
    long ids[8];
    MUST(list_threads(ids) == 1 && find_child() == 0);
}

static void survives(void (*event)(pid_t snapshot))
{
    void *blocks[BLOCK_COUNT], *newer[BLOCK_COUNT];
    make_blocks(blocks);
    pid_t snapshot = catch_snapshot();
    make_blocks(newer);
    event(snapshot);
    leak_through_three_cycles();
    check_blocks(blocks);
    check_blocks(newer);
}

#define MID_CYCLE(name)             \
    static void name##_body(pid_t); \
    static void name(void)          \
    {                               \
        survives(name##_body);      \
    }                               \
    static void name##_body(__attribute__((unused)) pid_t snapshot)

MID_CYCLE(is_killed)
{
    MUST(kill(snapshot, SIGKILL) == 0);
}

MID_CYCLE(stays_stopped)
{
}

static volatile sig_atomic_t child_signals;

static void count_signal(int signal)
{
    (void)signal;
    child_signals++;
}

MID_CYCLE(is_no_child_to_wait_for)
{
    struct sigaction action = {.sa_handler = count_signal, .sa_flags = SA_NOCLDSTOP};
    MUST(sigaction(SIGCHLD, &action, NULL) == 0);
    MUST(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD);
    MUST(kill(snapshot, SIGCONT) == 0);
    leak_through_three_cycles();
    MUST(child_signals == 0);
    catch_snapshot();
    MUST(waitpid(-1, NULL, WNOHANG | __WALL) == -1 && errno == ECHILD);
}

/* Before the snapshot has dropped its descriptors, it shares them. */
static void holds_no_descriptor(void)
{
    int ends[2];
    char byte;
    MUST(pipe2(ends, O_NONBLOCK) == 0);
    pid_t snapshot = catch_snapshot();
    MUST(dup(0) == ends[1] + 1);
    MUST(close(ends[1]) == 0 && read(ends[0], &byte, 1) == 0);
    MUST(kill(snapshot, SIGCONT) == 0);
    leak_through_three_cycles();
}

MID_CYCLE(ends_by_itself)
{
    long ids[8];
    MUST(kill(snapshot, SIGCONT) == 0);
    for (int naps = 0; list_threads(ids) > 1 && naps < 60000; naps++)
        usleep(1000);
    must_be_alone();
}

/* This flag unshares nothing, but is refused if there is a second thread. */
MID_CYCLE(unshares)
{
    MUST(unshare(CLONE_THREAD) == 0 || errno == EPERM);
    must_be_alone();
    catch_snapshot();
    MUST(syscall(SYS_unshare, CLONE_THREAD) == 0 || errno == EPERM);
    must_be_alone();
}

MID_CYCLE(changes_user)
{
    MUST(setgid(getgid()) == 0);
    must_be_alone();
    catch_snapshot();
    MUST(setuid(getuid()) == 0);
    must_be_alone();
}

MID_CYCLE(forks)
{
    int status;
    if (fork() == 0)
        return;
    MUST(wait(&status) > 0 && status == 0);
    must_be_alone();
}

MID_CYCLE(allocates_after_vfork)
{
    int status;
    MUST(kill(snapshot, SIGCONT) == 0);
    if (vfork() == 0) { /* NOLINT(*vfork): shells do it */
        leak_mib(24);   /* NOLINT(*Vfork) */
        _exit(0);
    }
    MUST(wait(&status) > 0 && status == 0);
}

MID_CYCLE(unshares_descriptors)
{
    MUST(close_range(900, 901, CLOSE_RANGE_UNSHARE) == 0);
    must_be_alone();
}

static void is_alone(void)
{
    must_be_alone();
    leak_through_three_cycles();
}

MID_CYCLE(executes)
{
    execl("/proc/self/exe", "snapshots", "is_alone", NULL);
    MUST(!"exec failed");
}

/* Prints the id of a process that must be gone after the exit. */
static void exits(void)
{
    leak_through_three_cycles();
    printf("%d\n", catch_snapshot());
}

static void exit_if_helper_runs(struct cgc_tracer *tracer, void *context)
{
    (void)tracer, (void)context;
    long ids[8];
    if (list_threads(ids) > 1)
        _exit(7);
}

/* As an abort does, this ends the process on a thread that keeps the helper from ending. */
static void exits_in_a_pause(void)
{
    leak_through_three_cycles();
    MUST(cgc_add_root_callback(exit_if_helper_runs, NULL) == 0);
    leak_through_three_cycles();
}

MID_CYCLE(collects)
{
    uint64_t before = collections();
    MUST(cgc_collect() == 0 && collections() == before + 1 && find_child() == 0);
}

static void *make_table(bool in_heap, int flags)
{
    void *table =
        in_heap ? valloc(TABLE_BYTES)
                : mmap(NULL, TABLE_BYTES, PROT_READ | PROT_WRITE, MAP_ANONYMOUS | flags, -1, 0);
    MUST(table != NULL && table != MAP_FAILED);
    return memset(table, 0, TABLE_BYTES);
}

static void keep_from_children(bool in_heap, int advice)
{
    static void **volatile table;
    table = make_table(in_heap, MAP_PRIVATE);
    make_blocks(table + TABLE_BYTES / sizeof *table / 2);
    MUST(madvise(table, TABLE_BYTES, advice) == 0);
    leak_through_three_cycles();
    leak_mib(16);
    check_blocks(table + TABLE_BYTES / sizeof *table / 2);
}

static void heap_is_wiped_on_fork(void)
{
    keep_from_children(true, MADV_WIPEONFORK);
}

static void heap_is_not_forked(void)
{
    keep_from_children(true, MADV_DONTFORK);
}

static void mapping_is_wiped_on_fork(void)
{
    keep_from_children(false, MADV_WIPEONFORK);
}

static void mapping_is_not_forked(void)
{
    keep_from_children(false, MADV_DONTFORK);
}

/* As a random number generator's state is. */
static void page_is_wiped_on_fork(void)
{
    void **page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(page != MAP_FAILED && madvise(page, 4096, MADV_WIPEONFORK) == 0);
    make_blocks(page);
    leak_through_three_cycles();
    check_blocks(page);
}

/* The snapshot sees shared memory change, so it must not be what reads it. */
static void pointers_leave_shared_memory(void)
{
    static void *moved[BLOCK_COUNT];
    void **table = make_table(false, MAP_SHARED);
    for (int round = 0; round < 3; round++) {
        make_blocks(table);
        wipe_dead_frames();
        pid_t snapshot = catch_snapshot();
        memcpy(moved, table, sizeof moved);
        memset(table, 0, sizeof moved);
        MUST(kill(snapshot, SIGCONT) == 0);
        leak_through_three_cycles();
        check_blocks(moved);
    }
}

static void has_own_userfaultfd(void)
{
    leak_through_three_cycles();
    syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    leak_through_three_cycles();
}

static volatile uintptr_t hidden;

static NOINLINE void hide_block(void)
{
    cgc_disable();
    hidden = ~(uintptr_t)memset(malloc(700), 1, 700);
    cgc_enable();
}

static void hide_from_snapshot(void (*then)(void *block))
{
    static void *volatile holder;
    MUST(kill(catch_snapshot(), SIGCONT) == 0);
    cgc_collect();
    for (;;) { /* until the first snapshot after the hiding is caught */
        uint64_t before = collections();
        hide_block();
        wipe_dead_frames();
        pid_t snapshot = catch_snapshot();
        if (collections() == before) {
            then(holder = (void *)~hidden);
            MUST(kill(snapshot, SIGCONT) == 0);
            break;
        }
        cgc_collect();
    }
    leak_mib(32);
}

static void ignore(void *block)
{
    (void)block;
}

static void hidden_block_comes_back(void)
{
    hide_from_snapshot(ignore);
}

static void hidden_block_is_freed(void)
{
    hide_from_snapshot(free);
}

static void reuse(void *block)
{
    free(block);
    static void *volatile successor;
    successor = memset(malloc(700), 2, 700);
    hidden = ~(uintptr_t)successor;
}

static void hidden_block_is_reused(void)
{
    hide_from_snapshot(reuse);
    MUST(((char *)~hidden)[100] == 2);
}

/* Every page is copied, which the bound on memory has no room for. */
static void rewrites_the_heap(void)
{
    pid_t snapshot = catch_snapshot();
    for (void **node = ballast; node; node = *node)
        *(void *volatile *)node = *node;
    for (int naps = 0; kill(snapshot, 0) == 0; naps++) {
        MUST(naps < 60000);
        usleep(1000);
    }
    for (uint64_t before = collections(); collections() == before;)
        make_block(0);
}

/* Pointers keep moving from one end of a huge array to the other. */
static void shuffles(void)
{
    enum { COUNT = 1 << 19 };
    long **array = calloc(COUNT, sizeof *array);
    for (long i = 0; i < COUNT; i++)
        *(array[i] = malloc(sizeof **array)) = i;
    unsigned seed = 1;
    for (long step = 0; step < 400000; step++) {
        long a = rand_r(&seed) % COUNT, b = rand_r(&seed) % COUNT, *moved = array[a];
        array[a] = array[b];
        array[b] = step % 3 ? moved : realloc(moved, 8 + step % 100);
        make_block(0);
    }
    long sum = 0;
    for (long i = 0; i < COUNT; i++)
        sum += *array[i];
    MUST(sum == (long)COUNT * (COUNT - 1) / 2);
}

static void unaligned_pointers(void)
{
    static char *volatile tables[2];
    for (int in_heap = 0; in_heap < 2; in_heap++) {
        tables[in_heap] = (char *)make_table(in_heap, MAP_PRIVATE) + TABLE_BYTES / 2 - 4;
        memcpy(tables[in_heap], &(void *){make_block(in_heap)}, sizeof(void *));
    }
    leak_through_three_cycles();
    for (int in_heap = 0; in_heap < 2; in_heap++) {
        void *block;
        memcpy(&block, tables[in_heap], sizeof block);
        check_block(block, in_heap);
    }
}

SCENARIO_MAIN(SCENARIO(is_killed), SCENARIO(stays_stopped), SCENARIO(is_no_child_to_wait_for),
              SCENARIO(holds_no_descriptor), SCENARIO(ends_by_itself), SCENARIO(unshares),
              SCENARIO(changes_user), SCENARIO(forks), SCENARIO(is_alone), SCENARIO(executes),
              SCENARIO(exits), SCENARIO(exits_in_a_pause), SCENARIO(collects),
              SCENARIO(heap_is_wiped_on_fork), SCENARIO(heap_is_not_forked),
              SCENARIO(mapping_is_wiped_on_fork), SCENARIO(mapping_is_not_forked),
              SCENARIO(page_is_wiped_on_fork), SCENARIO(pointers_leave_shared_memory),
              SCENARIO(has_own_userfaultfd), SCENARIO(hidden_block_comes_back),
              SCENARIO(hidden_block_is_freed), SCENARIO(hidden_block_is_reused),
              SCENARIO(allocates_after_vfork), SCENARIO(unshares_descriptors),
              SCENARIO(rewrites_the_heap), SCENARIO(shuffles), SCENARIO(unaligned_pointers))
