/* The program's own signals, and cancellation, in calls that collections keep interrupting. */
#include "wrap/collecting.h"

#include <execinfo.h>
#include <poll.h>
#include <setjmp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>

enum { ROUNDS = 12 };

static _Thread_local volatile sig_atomic_t handled;
static int empty_pipe[2];

static void count_signal(int signal)
{
    handled += signal != 0;
}

static long read_pipe(void)
{
    return LIBC(readv(empty_pipe[0], &(struct iovec){(char[1]){0}, 1}, 1));
}

static long wait_for_nothing(void)
{
    return LIBC(poll(NULL, 0, -1));
}

static long sleep_long(void)
{
    struct timespec left = {0};
    long result = LIBC(nanosleep(&(struct timespec){1000, 0}, &left));
    MUST(left.tv_sec > 800 && left.tv_sec <= 1000);
    return result;
}

static void *be_interrupted(void *wait)
{
    MUST(((long (*)(void))wait)() == -EINTR && handled == 1);
    return NULL;
}

static unsigned long long read_number(pid_t process, const char *file, const char *label, int base)
{
    char path[64], line[256];
    snprintf(path, sizeof path, "/proc/%d/%s", process, file);
    FILE *lines = fopen(path, "r");
    MUST(lines != NULL);
    while (fgets(line, sizeof line, lines) && strncmp(line, label, strlen(label)) != 0) {
    }
    fclose(lines);
    return strtoull(line + strlen(label), NULL, base);
}

struct place {
    long call;
    uintptr_t stack_pointer, program_counter;
};

static struct place read_place(pid_t process)
{
    char path[64], line[256], *rest;
    snprintf(path, sizeof path, "/proc/%d/syscall", process);
    FILE *file = fopen(path, "r");
    MUST(file != NULL && fgets(line, sizeof line, file) != NULL);
    fclose(file);
    struct place place = {.call = strtol(line, &rest, 10)};
    while (*rest == ' ')
        place = (struct place){place.call, place.program_counter, strtoul(rest, &rest, 16)};
    return place;
}

/* Returns with the process frozen, and its main thread waiting in the stop signal's handler. Some
 * kernels forget a frozen thread's call, and move it back by the instruction. */
static void freeze_during_pause(pid_t process)
{
    enum { LONGEST_INSTRUCTION = 4 };
    for (;; kill(process, SIGCONT), usleep(300)) {
        int status;
        struct place before = read_place(process);
        kill(process, SIGSTOP);
        MUST(waitpid(process, &status, WUNTRACED) == process && WIFSTOPPED(status));
        struct place frozen = read_place(process);
        if (read_number(process, "status", "SigBlk:", 16) >> (SIGUSR1 - 1) & 1 &&
            before.call == SYS_futex && frozen.stack_pointer == before.stack_pointer &&
            before.program_counter - frozen.program_counter <= LONGEST_INSTRUCTION)
            return;
    }
}

/* A call may end only in the thread whose handler ran. */
static _Noreturn void *pass_signal_on(void *unused)
{
    for ((void)unused;; handled = 0) {
        be_interrupted(wait_for_nothing);
        tgkill(getpid(), getpid(), SIGUSR1);
    }
}

static bool is_waiting(pid_t process)
{
    unsigned long long call = read_number(process, "syscall", "", 10);
    return call == SYS_readv || call == CALL_OF_POLL || call == SYS_clock_nanosleep;
}

static _Noreturn void wait_for_signals(int bystanders, int ready)
{
    static long (*const waits[])(void) = {read_pipe, wait_for_nothing, sleep_long};
    MUST(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && pipe(empty_pipe) == 0);
    catch_signal(SIGUSR1, count_signal, 0);
    start_collecting();
    for (int i = 0; i < bystanders; i++)
        start_thread(pass_signal_on, NULL);
    for (size_t round = 0; round < ROUNDS; round++, handled = 0) {
        MUST(write(ready, "", 1) == 1);
        be_interrupted(waits[bystanders ? 1 + round % 2 : round % COUNT_OF(waits)]);
    }
    exit(0);
}

static void signals_during_pauses(bool whole_process)
{
    int ready[2], status;
    MUST(pipe(ready) == 0);
    pid_t child = fork();
    if (child == 0)
        wait_for_signals(whole_process ? 3 : 0, ready[1]);
    close(ready[1]);
    while (read(ready[0], (char[1]){0}, 1) == 1) {
        while (!is_waiting(child))
            usleep(300);
        freeze_during_pause(child);
        MUST((whole_process ? kill(child, SIGUSR1) : tgkill(child, child, SIGUSR1)) == 0);
        kill(child, SIGCONT);
    }
    MUST(waitpid(child, &status, 0) == child && status == 0);
}

static void thread_signals(void)
{
    signals_during_pauses(false);
}

static void process_signals(void)
{
    signals_during_pauses(true);
}

/* For a handler. True if a collection began meanwhile, whose stop then comes as it returns. */
static bool hold_back_stop(void)
{
    const uint64_t stop_signal = UINT64_C(1) << 32;
    uint64_t pending = 0;
    RAW(SYS_rt_sigprocmask, SIG_BLOCK, &stop_signal, NULL, sizeof stop_signal);
    for (int tries = 0; tries < 100 && !(pending & stop_signal); tries++) {
        usleep(100);
        RAW(SYS_rt_sigpending, &pending, sizeof pending);
    }
    return pending & stop_signal;
}

static void return_into_stop(int signal)
{
    hold_back_stop();
    count_signal(signal);
}

static void *sleep_until_signalled(void *id)
{
    *(atomic_int *)id = gettid();
    return be_interrupted(sleep_long);
}

static void stop_as_handler_returns(void)
{
    catch_signal(SIGUSR1, return_into_stop, 0);
    start_collecting();
    for (int round = 0; round < ROUNDS; round++) {
        atomic_int id = 0;
        pthread_t sleeper = start_thread(sleep_until_signalled, &id);
        while (id == 0 || !is_waiting(id))
            usleep(300);
        await_collections(2);
        pthread_kill(sleeper, SIGUSR1);
        pthread_join(sleeper, NULL);
    }
}

/* As the kernel restarts a call after SIGSTOP. A signal to the process comes after the stop. */
static void restart_into_stop(int signal, siginfo_t *details, void *context)
{
    (void)signal, (void)details;
    while (!hold_back_stop()) {
    }
    kill(getpid(), SIGUSR1);
    rewind_to_call(context, SYS_ppoll);
}

static void stop_as_poll_restarts(void)
{
    struct sigaction action = {.sa_sigaction = restart_into_stop, .sa_flags = SA_SIGINFO};
    sigaddset(&action.sa_mask, SIGUSR1);
    MUST(sigaction(SIGUSR2, &action, NULL) == 0);
    catch_signal(SIGUSR1, count_signal, 0);
    start_collecting();
    for (int round = 1; round <= ROUNDS; round++) {
        await_collections(2);
        struct timespec limit = {5, 0};
        MUST(RAW(SYS_kill, getpid(), SIGUSR2, &limit, NULL) == -EINTR && handled == round);
    }
}

static void *wait_for_every(void *unused)
{
    sigset_t every;
    int signal;
    pthread_sigmask(SIG_BLOCK, memset(&every, 0xff, sizeof every), NULL);
    MUST(write(empty_pipe[1], "", 1) == 1);
    MUST(sigwait(&every, &signal) == 0 && signal == SIGUSR1);
    return unused;
}

static void wait_for_every_signal(void)
{
    MUST(pipe(empty_pipe) == 0);
    pthread_t waiter = start_thread(wait_for_every, NULL);
    MUST(read_pipe() == 1);
    usleep(20000);
    leak_mib(4);
    pthread_kill(waiter, SIGUSR1);
    pthread_join(waiter, NULL);
}

static void *read_through_signals(void *unused)
{
    MUST(read_pipe() == 1 && handled > 0);
    return unused;
}

static void restarting_handler(void)
{
    MUST(pipe(empty_pipe) == 0);
    catch_signal(SIGUSR1, count_signal, SA_RESTART);
    start_collecting();
    pthread_t reader = start_thread(read_through_signals, NULL);
    for (int round = 0; round < ROUNDS; round++) {
        await_collections(1);
        pthread_kill(reader, SIGUSR1);
    }
    MUST(write(empty_pipe[1], "", 1) == 1);
    pthread_join(reader, NULL);
}

static atomic_bool released, entered;

static void require_release(int signal)
{
    MUST(released);
    count_signal(signal);
}

static void *wait_with_signal_blocked(void *unused)
{
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGUSR1);
    entered = true;
    MUST(ppoll(&(struct pollfd){empty_pipe[0], POLLIN, 0}, 1, NULL, &mask) == 1);
    MUST(handled == 1);
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    MUST(!sigismember(&mask, SIGUSR1));
    return unused;
}

static void mask_of_the_call(void)
{
    MUST(pipe(empty_pipe) == 0);
    catch_signal(SIGUSR1, require_release, 0);
    start_collecting();
    pthread_t waiter = start_thread(wait_with_signal_blocked, NULL);
    while (!entered)
        usleep(1000);
    await_collections(ROUNDS);
    pthread_kill(waiter, SIGUSR1);
    await_collections(ROUNDS);
    released = true;
    MUST(write(empty_pipe[1], "", 1) == 1);
    pthread_join(waiter, NULL);
}

static void clean_up(long *volatile *count)
{
    ++**count;
}

/* With -fexceptions the clean-up runs only if the unwinder gets here. */
static void *wait_until_cancelled(void *count)
{
    long *volatile cleaned __attribute__((cleanup(clean_up), unused)) = count;
    sleep_long();
    return NULL;
}

static void cancellation(void)
{
    start_collecting();
    long cleaned = 0;
    for (int round = 0; round < ROUNDS; round++) {
        void *result;
        pthread_t waiter = start_thread(wait_until_cancelled, &cleaned);
        await_collections(3);
        pthread_cancel(waiter);
        MUST(pthread_join(waiter, &result) == 0 && result == PTHREAD_CANCELED);
    }
    MUST(cleaned == ROUNDS);
}

static sigjmp_buf escape;

static void wait_in_handler(int signal)
{
    MUST(poll(NULL, 0, 20) == 0);
    void *frames[16];
    MUST(backtrace(frames, COUNT_OF(frames)) >= 5); /* through the restorer, to main's caller */
    if (handled++ % 2)
        siglongjmp(escape, signal);
}

static void nested_and_abandoned_calls(void)
{
    backtrace((void *[1]){0}, 1); /* loads the unwinder */
    catch_signal(SIGALRM, wait_in_handler, 0);
    start_collecting();
    while (handled < ROUNDS) {
        if (sigsetjmp(escape, 1) == 0) {
            ualarm(50000, 0);
            MUST(RAW(SYS_ppoll, NULL, 0, (&(struct timespec){100, 0})) == -EINTR);
        }
    }
}

SCENARIO_MAIN(SCENARIO(thread_signals), SCENARIO(process_signals), SCENARIO(restarting_handler),
              SCENARIO(stop_as_handler_returns), SCENARIO(stop_as_poll_restarts),
              SCENARIO(wait_for_every_signal), SCENARIO(mask_of_the_call), SCENARIO(cancellation),
              SCENARIO(nested_and_abandoned_calls))
