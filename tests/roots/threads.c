/* Threads that are hard to find or to stop. */
#include "roots/common.h"

#include <aio.h>
#include <sched.h>
#include <threads.h>
#include <time.h>

static const uint64_t all_signals = UINT64_MAX;

static int hold_in_c11_thread(void *unused)
{
    hold_on_stack(unused);
    return 0;
}

static atomic_int finished;

static void hold_in_callback(union sigval unused)
{
    hold_on_stack(unused.sival_ptr);
    finished = true;
}

static void churn_beside_callback(void)
{
    churn_while_held();
    await_flag(&finished);
    standing = dismissed = finished = false;
}

static void started_by_glibc(void)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD,
                             .sigev_notify_function = hold_in_callback};
    timer_t timer;
    MUST(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    MUST(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL) == 0);
    churn_beside_callback();

    char byte;
    struct aiocb request = {.aio_fildes = open("/dev/zero", O_RDONLY),
                            .aio_buf = &byte,
                            .aio_nbytes = 1,
                            .aio_sigevent = event};
    MUST(aio_read(&request) == 0);
    churn_beside_callback();

    thrd_t thread;
    MUST(thrd_create(&thread, hold_in_c11_thread, NULL) == thrd_success);
    churn_while_held();
    MUST(thrd_join(thread, NULL) == thrd_success);
}

static void *handed_over;

/* Has no TLS, and takes the only pointer into a register. */
__attribute__((no_stack_protector)) static int hold_without_tls(void *unused)
{
    (void)unused;
    void *block = __atomic_exchange_n(&handed_over, NULL, __ATOMIC_SEQ_CST);
    for (standing = true; !dismissed;)
        __asm__ volatile("" : "+r"(block));
    handed_over = block;
    finished = true;
    return 0;
}

static NOINLINE void start_raw_thread(void)
{
    int flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SETTLS;
    char *stack = map_pages(16 * PAGE, MAP_PRIVATE, -1);
    handed_over = make_block(0);
    MUST(clone(hold_without_tls, stack + 16 * PAGE, flags, NULL, NULL, NULL, NULL) > 0);
}

/* The first pthread_create then replaces the stop signal's handler with glibc's. */
static void raw_clone(void)
{
    start_raw_thread();
    await_flag(&standing);
    churn();
    pthread_t thread = start_thread(hold_on_stack, NULL);
    churn_while_held();
    MUST(pthread_join(thread, NULL) == 0);
    await_flag(&finished);
    check_block(handed_over, 0);
}

static void *hold_in_sigwait(void *unused)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, NULL);
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    standing = true;
    int signal;
    MUST(sigwait(&all, &signal) == 0 && signal == SIGUSR1);
    check_blocks(slots);
    return unused;
}

static void waiting_for_signals(void)
{
    pthread_t thread = start_thread(hold_in_sigwait, NULL);
    churn_while_held();
    MUST(pthread_kill(thread, SIGUSR1) == 0 && pthread_join(thread, NULL) == 0);
}

static long take_any_signal(struct timespec timeout)
{
    return raw_syscall(SYS_rt_sigtimedwait, (long)&all_signals, 0, (long)&timeout,
                       sizeof all_signals);
}

static void *hold_deaf(void *unused)
{
    raw_syscall(SYS_rt_sigprocmask, SIG_SETMASK, (long)&all_signals, 0, sizeof all_signals);
    hold_on_stack(unused);
    take_any_signal((struct timespec){0});
    MUST(take_any_signal((struct timespec){0}) == -EAGAIN); /* they have not piled up */
    return unused;
}

static void deaf_thread(void)
{
    churn_beside(hold_deaf);
    churn();
}

static void *wait_for_any_signal(void *unused)
{
    standing = gettid();
    MUST(take_any_signal((struct timespec){.tv_sec = 100}) == SIGUSR1);
    return unused;
}

static void await_system_call(int thread, int number)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/self/task/%d/syscall", thread);
    for (int current = -1; current != number; usleep(1000)) {
        FILE *file = fopen(path, "r");
        NEEDS(file != NULL);
        if (fscanf(file, "%d", &current) != 1)
            current = -1;
        fclose(file);
    }
}

static void raw_wait_for_all_signals(void)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, NULL);
    pthread_t thread = start_thread(wait_for_any_signal, NULL);
    await_flag(&standing);
    await_system_call(standing, SYS_rt_sigtimedwait);
    churn();
    MUST(pthread_kill(thread, SIGUSR1) == 0 && pthread_join(thread, NULL) == 0);
    churn();
}

static void *exec_with_signal_pending(void *unused)
{
    raw_syscall(SYS_rt_sigprocmask, SIG_SETMASK, (long)&all_signals, 0, sizeof all_signals);
    standing = true;
    for (uint64_t pending = 0; pending == 0; usleep(1000))
        raw_syscall(SYS_rt_sigpending, (long)&pending, sizeof pending, 0, 0);
    execl("/proc/thread-self/exe", "threads", "unblock_all", NULL);
    MUST(!"exec");
    return unused;
}

static void exec_during_stop(void)
{
    start_thread(exec_with_signal_pending, NULL);
    await_flag(&standing);
    for (int round = 0; round < 100; round++) { /* bounded, for where no stop can come */
        churn();
        usleep(50000);
    }
    MUST(!"a stop signal");
}

static void unblock_all(void)
{
    raw_syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, (long)&all_signals, 0, sizeof all_signals);
    churn();
}

static void *outlive_main_thread(void *main_thread)
{
    MUST(pthread_join((pthread_t)main_thread, NULL) == 0);
    hold_in(map_pages(PAGE, MAP_SHARED, -1));
    churn_beside(hold_on_stack);
    exit(0);
}

static void main_thread_exited(void)
{
    start_thread(outlive_main_thread, (void *)pthread_self());
    pthread_exit(NULL);
}

static void *change_user(void *unused)
{
    for (standing = true; !dismissed;)
        MUST(setuid(getuid()) == 0 && setgid(getgid()) == 0);
    return unused;
}

static void changing_user(void)
{
    churn_beside(change_user);
}

static void note_cleanup(void *slots)
{
    check_blocks(slots);
    finished = true;
}

static void *sleep_until_cancelled(void *unused)
{
    void *slots[BLOCK_COUNT];
    make_blocks(slots);
    pthread_cleanup_push(note_cleanup, slots);
    for (standing = true;;)
        sleep(100);
    pthread_cleanup_pop(false);
    return unused;
}

static void cancelled(void)
{
    void *result;
    pthread_t thread = start_thread(sleep_until_cancelled, NULL);
    churn_while_held();
    MUST(pthread_cancel(thread) == 0 && pthread_join(thread, &result) == 0);
    MUST(result == PTHREAD_CANCELED && finished);
}

static pthread_barrier_t barrier;

static void *hold_at_barrier(void *unused)
{
    void *volatile block = make_block(3);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    check_block(block, 3);
    return unused;
}

static void thousands(void)
{
    static pthread_t threads[2000];
    size_t count = sizeof threads / sizeof *threads;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 16 * PAGE);
    pthread_barrier_init(&barrier, NULL, count + 1);
    for (size_t i = 0; i < count; i++)
        NEEDS(pthread_create(&threads[i], &attributes, hold_at_barrier, NULL) == 0);
    pthread_barrier_wait(&barrier);
    leak_mib(12);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < count; i++)
        MUST(pthread_join(threads[i], NULL) == 0);
}

static void one_sleeper(void)
{
    churn_beside(hold_on_stack);
}

SCENARIO_MAIN(SCENARIO(started_by_glibc), SCENARIO(raw_clone), SCENARIO(waiting_for_signals),
              SCENARIO(deaf_thread), SCENARIO(raw_wait_for_all_signals), SCENARIO(exec_during_stop),
              SCENARIO(unblock_all), SCENARIO(main_thread_exited), SCENARIO(changing_user),
              SCENARIO(cancelled), SCENARIO(thousands), SCENARIO(one_sleeper))
