/* Interrupted calls, whose first argument the kernel overwrites, and which have no register to
 * spare. */
#include "wrap/collecting.h"

#include <fcntl.h>
#include <semaphore.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

struct registers {
    uint64_t general[31], flags, status, control;
    _Alignas(16) uint64_t vectors[32][2];
};

_Static_assert(__builtin_offsetof(struct registers, vectors) == 272, "the offsets below");

/* Loads every register, makes the call with the copy of X0 in X9, and stores them all. */
void call_with_registers(const struct registers *before, struct registers *after);

#define EACH_GENERAL \
    ".irp n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30\n"
#define EACH_VECTOR \
    ".irp n, "      \
    "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
// clang-format off
ASSEMBLE("call_with_registers: sub sp, sp, 800\n"
         EACH_GENERAL "str x\\n, [sp, 8 * \\n]\n.endr\n"
         EACH_VECTOR "str q\\n, [sp, 272 + 16 * \\n]\nldr q\\n, [x0, 272 + 16 * \\n]\n.endr\n"
         "ldp x2, x3, [x0, 248]\nldr x4, [x0, 264]\nmsr nzcv, x2\nmsr fpsr, x3\nmsr fpcr, x4\n"
         EACH_GENERAL "ldr x\\n, [x0, 8 * \\n]\n.endr\n"
         "mov x0, x9\nsvc 0\nstr x0, [sp]\nldr x0, [sp, 8]\n"
         EACH_GENERAL "str x\\n, [x0, 8 * \\n]\n.endr\n"
         "ldr x1, [sp]\nstr x1, [x0]\n"
         "mrs x2, nzcv\nmrs x3, fpsr\nmrs x4, fpcr\nstp x2, x3, [x0, 248]\nstr x4, [x0, 264]\n"
         "msr fpcr, xzr\n"
         EACH_VECTOR "str q\\n, [x0, 272 + 16 * \\n]\nldr q\\n, [sp, 272 + 16 * \\n]\n.endr\n"
         EACH_GENERAL "ldr x\\n, [sp, 8 * \\n]\n.endr\n"
         "add sp, sp, 800\nret\n");
// clang-format on

static void every_register_survives(void)
{
    static char signal_stack[LARGEST_PAGE];
    struct timespec time = {0, 400000000};
    struct registers before, after;
    for (size_t i = 0; i < sizeof before; i++)
        ((uint8_t *)&before)[i] = (uint8_t)(i * 7 + i / 256);
    before.general[0] = before.general[1] = before.general[3] = 0;
    before.general[2] = (uintptr_t)&time;
    before.general[8] = SYS_clock_nanosleep;
    before.general[9] = CLOCK_MONOTONIC;
    before.flags = 0xa0000000;
    before.status = 0x11;
    before.control = 1 << 22; /* round upward */
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGUSR2);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    stack_t stack = {.ss_sp = signal_stack, .ss_size = sizeof signal_stack};
    MUST(sigaltstack(&stack, NULL) == 0);

    start_collecting();
    for (int rounds = 0; rounds < 3;) {
        int start = collecting_rounds;
        call_with_registers(&before, &after);
        rounds = collecting_rounds - start;
        MUST(memcmp(&before, &after, sizeof before) == 0);
        time = (struct timespec){time.tv_sec + 1, 0};
    }
    pthread_sigmask(SIG_SETMASK, NULL, &mask);
    MUST(sigismember(&mask, SIGUSR2) && !sigismember(&mask, SIGUSR1));
    MUST(sigaltstack(NULL, &stack) == 0 && stack.ss_sp == signal_stack && stack.ss_flags == 0);
}

static int ends[2];

/* The reader is asleep before the first collection. */
static void *collect_and_answer(void *unused)
{
    usleep(300000);
    leak_mib(3);
    MUST(write(ends[1], "answer\n", 7) == 7);
    return unused;
}

/* Its timeout makes a signal end a read. */
static int socket_that_answers_late(void)
{
    struct timeval limit = {100, 0};
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    MUST(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0);
    start_thread(collect_and_answer, NULL);
    return ends[0];
}

static void descriptor_from_the_kernel(void)
{
    char answer[16];
    long arguments[6] = {socket_that_answers_late(), (long)answer, sizeof answer};
    MUST(opaque_call(SYS_read, arguments) == 7);
}

static void descriptor_from_the_stream(void)
{
    const uid_t nobody = 65534;
    MUST(geteuid() != 0 || setuid(nobody) == 0);
    MUST(prctl(PR_SET_DUMPABLE, 0) == 0 && LIBC(open("/proc/self/syscall", O_RDONLY)) == -EACCES);
    char answer[16];
    MUST(fgets(answer, sizeof answer, fdopen(socket_that_answers_late(), "r")) != NULL);
    MUST(strcmp(answer, "answer\n") == 0);
}

static void *suspend_and_collect(void *semaphore)
{
    usleep(200000);
    pid_t process = getpid(), child = fork();
    if (child == 0) {
        kill(process, SIGSTOP);
        usleep(100000);
        _exit(kill(process, SIGCONT));
    }
    MUST(waitpid(child, NULL, 0) == child);
    usleep(100000);
    leak_mib(2);
    sem_post(semaphore);
    return NULL;
}

/* The kernel goes on with each under the number of restart_syscall. */
static void waits_after_suspension(void)
{
    sem_t collected;
    sem_init(&collected, 0, 0);
    start_thread(suspend_and_collect, &collected);
    MUST(sem_timedwait(&collected, &(struct timespec){time(NULL) + 100, 0}) == 0);
    start_thread(suspend_and_collect, &collected);
    while (sem_trywait(&collected) != 0)
        MUST(nanosleep(&(struct timespec){2, 0}, NULL) == 0);
}

static volatile sig_atomic_t handled;

static void count_signal(int signal)
{
    handled += signal != 0;
}

static void restorer_is_hidden(void)
{
    struct sigaction shown;
    catch_signal(SIGUSR1, count_signal, SA_RESTART);
    start_collecting();
    await_collections(2);
    raise(SIGUSR1);
    MUST(sigaction(SIGUSR1, NULL, &shown) == 0 && shown.sa_flags == SA_RESTART);
    catch_signal(SIGUSR2, count_signal, shown.sa_flags);
    raise(SIGUSR2);
    MUST(handled == 2);
}

SCENARIO_MAIN(SCENARIO(every_register_survives), SCENARIO(descriptor_from_the_kernel),
              SCENARIO(descriptor_from_the_stream), SCENARIO(waits_after_suspension),
              SCENARIO(restorer_is_hidden))
