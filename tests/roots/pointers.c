/* The forms that a block's only pointer may take, and the variables that may hold it. */
#include "roots/common.h"

#include <dlfcn.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <time.h>

static void *globals[BLOCK_COUNT];
static __thread void *thread_locals[BLOCK_COUNT];
static uintptr_t disguised[BLOCK_COUNT];

static void global(void)
{
    hold_in(globals);
}

/* The documented limit, and the proof that these scenarios can tell a lost block. */
static void complemented_is_lost(void)
{
    make_blocks(globals);
    disguise(globals, disguised);
    memset(globals, 0, sizeof globals);
    churn();
    check_reclaimed(disguised);
}

static void *hold_in_tls(void *unused)
{
    void *plugin = dlopen("libplugin.so", RTLD_NOW);
    MUST(plugin != NULL);
    void **(*plugin_slots)(void) = (void **(*)(void))dlsym(plugin, "plugin_slots");
    make_blocks(thread_locals);
    make_blocks(plugin_slots());
    churn();
    stand_by();
    check_blocks(thread_locals);
    check_blocks(plugin_slots());
    return unused;
}

static void thread_local_storage(void)
{
    churn_beside(hold_in_tls);
    hold_in_tls(NULL);
}

static void *hold_in_keys(void *unused)
{
    pthread_key_t keys[100]; /* those past 32 are in a second level */
    for (int id = 0; id < 100; id++)
        MUST(pthread_key_create(&keys[id], NULL) == 0 &&
             pthread_setspecific(keys[id], make_block(id)) == 0);
    churn();
    stand_by();
    for (int id = 0; id < 100; id++)
        check_block(pthread_getspecific(keys[id]), id);
    return unused;
}

static void thread_keys(void)
{
    churn_beside(hold_in_keys);
    hold_in_keys(NULL);
}

static void *make_result(void *id)
{
    standing++;
    return make_block((int)(intptr_t)id);
}

static void thread_results(void)
{
    pthread_t threads[BLOCK_COUNT];
    for (intptr_t id = 0; id < BLOCK_COUNT; id++)
        threads[id] = start_thread(make_result, (void *)id);
    while (standing < BLOCK_COUNT)
        usleep(1000);
    churn();
    for (int id = 0; id < BLOCK_COUNT; id++)
        MUST(pthread_join(threads[id], &globals[id]) == 0);
    check_blocks(globals);
}

static void *check_argument(void *block)
{
    check_block(block, 5);
    return NULL;
}

static void *start_threads(void *unused)
{
    for (standing = true; !dismissed;)
        MUST(pthread_join(start_thread(check_argument, make_block(5)), NULL) == 0);
    return unused;
}

static void thread_arguments(void)
{
    for (int round = 0; round < 5; round++)
        churn_beside(start_threads);
}

static NOINLINE void displace(uintptr_t distance)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        globals[id] = (void *)((uintptr_t)globals[id] + distance);
}

static void hold_displaced(uintptr_t distance)
{
    make_blocks(globals);
    displace(distance);
    churn();
    displace(-distance);
    check_blocks(globals);
}

static void interior(void)
{
    hold_displaced(BLOCK_SIZE / 2 + 1);
    hold_displaced(BLOCK_SIZE - 1);
}

static void tagged(void)
{
    hold_displaced(7);
    hold_displaced((uintptr_t)0xfff9 << 48);
    hold_displaced((uintptr_t)1 << 63 | 1);
}

static const struct {
    size_t alignment, size;
} shapes[] = {{16, 16},    {16, 64},     {16, 1024},       {16, PAGE},     {16, 2 * PAGE},
              {16, 32768}, {16, 65536},  {16, 1 << 20},    {16, 4 << 20},  {64, 64},
              {256, 512},  {PAGE, PAGE}, {PAGE, 3 * PAGE}, {65536, 65536}, {1 << 21, 1 << 21}};

enum { SHAPE_COUNT = sizeof shapes / sizeof *shapes };

static NOINLINE void make_shapes(void)
{
    for (int i = 0; i < 2 * SHAPE_COUNT; i++) {
        size_t alignment = shapes[i / 2].alignment, size = shapes[i / 2].size;
        char *block = alignment > 16 ? aligned_alloc(alignment, size) : malloc(size);
        globals[i] = (char *)memset(block, 1 + i, size) + size;
    }
}

static void one_past_the_end(void)
{
    hold_displaced(BLOCK_SIZE);
    make_shapes();
    churn();
    for (int i = 0; i < 2 * SHAPE_COUNT; i++) {
        for (const char *at = (char *)globals[i] - shapes[i / 2].size; at != globals[i]; at++)
            MUST(*at == 1 + i);
    }
}

static NOINLINE void store_unaligned(char *place, int id)
{
    void *block = make_block(id);
    memcpy(place, &block, sizeof block);
}

/* Half of the pointers lie across two pages, and some of those across two mappings. */
static char *unaligned_place(char *pages, int id)
{
    return pages + (id + 1) * PAGE - (id % 2 ? 1 + id % 5 : 9 + 3 * id);
}

static void hold_unaligned(char *pages, int protection, int other_protection)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        store_unaligned(unaligned_place(pages, id), id);
    for (int page = 0; page <= BLOCK_COUNT; page++)
        NEEDS(mprotect(pages + page * PAGE, PAGE, page % 7 ? protection : other_protection) == 0);
    churn();
    for (int id = 0; id < BLOCK_COUNT; id++) {
        void *block;
        memcpy(&block, unaligned_place(pages, id), sizeof block);
        check_block(block, id);
    }
}

enum { UNALIGNED_SIZE = (BLOCK_COUNT + 1) * PAGE };

/* Needs align=1. */
static void unaligned(void)
{
    hold_unaligned(map_pages(UNALIGNED_SIZE, MAP_PRIVATE, -1), PROT_READ | PROT_WRITE, PROT_READ);
    hold_unaligned(map_pages(UNALIGNED_SIZE, MAP_SHARED, -1), PROT_READ | PROT_WRITE, PROT_READ);
}

/* As a JIT's operands, which need no option. */
static void in_machine_code(void)
{
    int sealed = PROT_READ | PROT_EXEC, open = sealed | PROT_WRITE;
    hold_unaligned(map_pages(UNALIGNED_SIZE, MAP_PRIVATE, -1), open, sealed);
    hold_unaligned(map_pages(UNALIGNED_SIZE, MAP_SHARED, -1), sealed, open);
    hold_unaligned(aligned_alloc(PAGE, UNALIGNED_SIZE), open, open);
}

static NOINLINE void swap_bytewise(volatile char *a, volatile char *b)
{
    for (size_t i = 0; i < sizeof(void *); i++) {
        char byte = a[i];
        a[i] = b[i];
        b[i] = byte;
    }
}

/* The blocks are far apart, so that a half-swapped pointer points at neither. */
static void *shuffle_bytewise(void *how_many)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        globals[id] = make_block(0);
        leak_mib(id % 4 == 0);
    }
    wipe_dead_frames();
    standing = true;
    for (unsigned step = 0, count = (uintptr_t)how_many; !dismissed; step++)
        swap_bytewise((char *)&globals[step % count],
                      (char *)&globals[BLOCK_COUNT - 1 - step % 29 % count]);
    for (int id = 0; id < BLOCK_COUNT; id++)
        check_block(globals[id], 0);
    return NULL;
}

static void leak_beside_shuffler(uintptr_t how_many)
{
    standing = dismissed = false;
    pthread_t thread = start_thread(shuffle_bytewise, (void *)how_many);
    await_flag(&standing);
    leak_mib(6);
    dismissed = true;
    MUST(pthread_join(thread, NULL) == 0);
}

static void in_pieces(void)
{
    leak_beside_shuffler(1); /* always the same pair: the worst case */
    leak_beside_shuffler(BLOCK_COUNT);
}

static NOINLINE void give_to_kernel(int epoll, int *timer, int id)
{
    int ends[2];
    struct epoll_event event = {.events = EPOLLOUT, .data.ptr = make_block(id)};
    MUST(pipe(ends) == 0 &&
         raw_syscall(SYS_epoll_ctl, epoll, EPOLL_CTL_ADD, ends[1], (long)&event) == 0);
    struct sigevent notice = {.sigev_signo = SIGRTMIN, .sigev_value.sival_ptr = make_block(id)};
    MUST(raw_syscall(SYS_timer_create, CLOCK_MONOTONIC, (long)&notice, (long)timer, 0) == 0);
}

static void hold_in_kernel(int gap)
{
    NEEDS(access("/proc/self/timers", R_OK) == 0);
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGRTMIN);
    sigprocmask(SIG_BLOCK, &set, NULL);
    int epolls[BLOCK_COUNT], timers[BLOCK_COUNT];
    for (int id = 0; id < BLOCK_COUNT; id++)
        give_to_kernel(epolls[id] = epoll_create1(0), &timers[id], id);
    for (int fd = 100; fd < 100 + gap; fd++)
        close(fd);
    churn();
    for (int id = 0; id < BLOCK_COUNT; id++) {
        struct epoll_event event;
        MUST(epoll_wait(epolls[id], &event, 1, 0) == 1);
        check_block(event.data.ptr, id);
        siginfo_t expiry;
        struct itimerspec soon = {.it_value.tv_nsec = 1};
        MUST(raw_syscall(SYS_timer_settime, timers[id], 0, (long)&soon, 0) == 0);
        MUST(sigwaitinfo(&set, &expiry) == SIGRTMIN);
        check_block(expiry.si_ptr, id);
    }
}

/* The gap puts some of the epolls past the numbers that are asked one by one. */
static void held_by_kernel_among_sockets(void)
{
    for (int i = 0; i < 300; i++)
        MUST(socket(AF_UNIX, SOCK_DGRAM, 0) >= 0);
    hold_in_kernel(50);
}

static void held_by_kernel(void)
{
    hold_in_kernel(0);
}

SCENARIO_MAIN(SCENARIO(global), SCENARIO(complemented_is_lost), SCENARIO(thread_local_storage),
              SCENARIO(thread_keys), SCENARIO(thread_results), SCENARIO(thread_arguments),
              SCENARIO(interior), SCENARIO(tagged), SCENARIO(one_past_the_end), SCENARIO(unaligned),
              SCENARIO(in_machine_code), SCENARIO(in_pieces), SCENARIO(held_by_kernel),
              SCENARIO(held_by_kernel_among_sockets))
