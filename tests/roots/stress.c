/* Threads that start, exit, are cancelled, fork, spawn, load libraries, change user and take
 * signals, all while others collect. Usage: stress SECONDS */
#include "roots/common.h"

#include <dlfcn.h>
#include <spawn.h>

static atomic_long handled;

static void leak_a_little(void)
{
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    for (int i = 0; i < 500; i++)
        make_block(63);
    check_blocks(slots);
}

static void *live_briefly(void *block)
{
    leak_a_little();
    check_block(block, 1);
    return make_block(2);
}

static void start_and_join(void)
{
    void *result;
    MUST(pthread_join(start_thread(live_briefly, make_block(1)), &result) == 0);
    check_block(result, 2);
}

static void start_detached(void)
{
    MUST(pthread_detach(start_thread(live_briefly, make_block(1))) == 0);
    usleep(2000);
}

static void *await_cancellation(void *unused)
{
    for (;; usleep(100))
        leak_a_little();
    return unused;
}

static void start_and_cancel(void)
{
    /* A thread that is cancelled as it enters a handler loses that signal, with or without cgc. */
    sigset_t counted;
    sigemptyset(&counted);
    sigaddset(&counted, SIGRTMIN);
    pthread_sigmask(SIG_BLOCK, &counted, NULL);
    void *result;
    pthread_t thread = start_thread(await_cancellation, NULL);
    MUST(pthread_kill(thread, SIGUSR1) == 0);
    usleep(300);
    MUST(pthread_cancel(thread) == 0 && pthread_join(thread, &result) == 0);
    MUST(result == PTHREAD_CANCELED);
}

static void fork_and_collect(void)
{
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    pid_t child = fork();
    if (child == 0) {
        leak_mib(1);
        check_blocks(slots);
        raw_syscall(SYS_exit_group, 0, 0, 0, 0); /* the statistics are to be the parent's */
    }
    expect_success_of(child);
}

static void spawn(void)
{
    pid_t child;
    MUST(posix_spawn(&child, "/bin/true", NULL, NULL, (char *[]){"true", NULL}, (char *[]){NULL}) ==
         0);
    expect_success_of(child);
}

static void load_and_unload(void)
{
    void *plugin = dlopen("libplugin.so", RTLD_NOW);
    MUST(plugin != NULL);
    void **slots = ((void **(*)(void))dlsym(plugin, "plugin_slots"))();
    make_blocks(slots);
    leak_a_little();
    check_blocks(slots);
    MUST(dlclose(plugin) == 0);
}

static void change_user(void)
{
    MUST(setuid(getuid()) == 0);
    usleep(2000);
}

static void count_signal(int signal)
{
    handled += signal != SIGUSR1;
}

/* Real-time signals queue, so each one must arrive. */
static void signal_process(void)
{
    long before = handled;
    MUST(kill(getpid(), SIGRTMIN) == 0);
    while (handled == before)
        usleep(200);
    MUST(handled == before + 1);
}

static void *repeat(void *action)
{
    do
        ((void (*)(void))action)();
    while (!dismissed);
    return NULL;
}

int main(int argc, char **argv)
{
    static void (*const actions[])(void) = {leak_a_little,    start_and_join,   start_detached,
                                            start_and_cancel, fork_and_collect, spawn,
                                            load_and_unload,  change_user,      signal_process};
    enum { COUNT = sizeof actions / sizeof *actions };
    MUST(argc == 2);
    /* Or the first cancellation loads it. Where it has static TLS, as on aarch64, glibc then
     * deadlocks with a pthread_create and a setuid, with or without cgc. */
    MUST(dlopen("libgcc_s.so.1", RTLD_NOW) != NULL);
    signal(SIGUSR1, count_signal);
    signal(SIGRTMIN, count_signal);
    pthread_t threads[COUNT];
    for (size_t i = 0; i < COUNT; i++)
        threads[i] = start_thread(repeat, (void *)actions[i]);
    struct timespec left = {.tv_sec = strtol(argv[1], NULL, 10)};
    while (nanosleep(&left, &left) != 0) {
    }
    dismissed = true;
    for (size_t i = 0; i < COUNT; i++)
        MUST(pthread_join(threads[i], NULL) == 0);
    return 0;
}
