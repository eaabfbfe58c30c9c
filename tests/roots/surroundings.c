/* What a program may do to the process that the collector lives in. Each scenario that hinders the
 * collector also lets it work before or after. */
#include "roots/common.h"

#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <sched.h>
#include <sys/ptrace.h>
#include <sys/resource.h>

static void *globals[BLOCK_COUNT];

static void descriptors_closed(void)
{
    churn_beside(hold_on_stack);
    closefrom(0);
    hold_in(globals);
    for (int expected = 0; expected < 8; expected++)
        MUST(open("/dev/null", O_RDWR) == expected);
    churn_beside(hold_on_stack);
    for (int fd = 0; fd < 16; fd++)
        MUST((fcntl(fd, F_GETFD) == 0) == (fd < 8));
}

static void no_descriptor_left(void)
{
    MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}) == 0);
    while (dup(0) >= 0) {
    }
    for (int fd = 20; fd < 25; fd++) {
        hold_in(map_pages(PAGE, MAP_SHARED, -1));
        churn_beside(hold_on_stack);
        close(fd);
    }
}

/* By a call that passes no wrapper. */
static void changed_root(void)
{
    NEEDS(getuid() == 0 || unshare(CLONE_NEWUSER) == 0);
    int root = open("/", O_RDONLY);
    NEEDS(raw_syscall(SYS_chroot, (long)"/dev", 0, 0, 0) == 0);
    churn_beside(hold_on_stack);
    MUST(fchdir(root) == 0 && chroot(".") == 0);
    churn_beside(hold_on_stack);
}

/* /proc stays that of the outer namespace, where threads have other ids. */
static void pid_namespace(void)
{
    NEEDS(unshare(CLONE_NEWPID) == 0 || unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0);
    pid_t child = fork();
    if (child == 0)
        churn_beside(hold_on_stack);
    else
        expect_success_of(child);
}

/* It fails in a process with a second thread. */
static void unshare_after_collections(void)
{
    NEEDS(unshare(CLONE_VM) == 0);
    for (int round = 0; round < 8; round++) {
        hold_in(globals);
        MUST(unshare(CLONE_VM) == 0);
    }
}

/* Of the calls that the collector makes, this is one that writing the statistics does not. */
static void forbid_listing(void)
{
    install_filter(SYS_getdents64, SECCOMP_RET_KILL_PROCESS);
}

static void raw_seccomp(void)
{
    churn();
    forbid_listing();
    hold_in(globals);
}

static void *hold_in_sandbox(void *unused)
{
    install_filter(SYS_rt_sigreturn, SECCOMP_RET_KILL_PROCESS); /* the handler calls it */
    return hold_on_stack(unused);
}

static void seccomp_on_one_thread(void)
{
    churn_beside(hold_in_sandbox);
    leak_mib(16); /* each skip doubles the wait, and the kernel may be slow to forget the thread */
}

static NOINLINE void submit_block(int ring, const struct io_uring_params *layout)
{
    char *queue = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQ_RING);
    struct io_uring_sqe *request =
        mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQES);
    MUST(queue != MAP_FAILED && request != MAP_FAILED);
    *request =
        (struct io_uring_sqe){.opcode = IORING_OP_NOP, .user_data = (uintptr_t)make_block(0)};
    *(atomic_uint *)(queue + layout->sq_off.tail) = 1;
    MUST(syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) == 1);
    munmap(request, PAGE);
    munmap(queue, PAGE);
}

/* Its set-up passes no wrapper. First only the descriptor shows it, then only a mapping. */
static void io_uring(void)
{
    struct io_uring_params layout = {0};
    int ring = (int)raw_syscall(SYS_io_uring_setup, 1, (long)&layout, 0, 0);
    NEEDS(ring >= 0);
    submit_block(ring, &layout);
    churn();
    char *queue = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, ring, IORING_OFF_CQ_RING);
    close(ring);
    churn();
    check_block((void *)((struct io_uring_cqe *)(queue + layout.cq_off.cqes))->user_data, 0);
    munmap(queue, PAGE);
    churn();
}

static void io_uring_worker(void)
{
    churn();
    struct io_uring_params layout = {.flags = IORING_SETUP_SQPOLL};
    NEEDS(raw_syscall(SYS_io_uring_setup, 1, (long)&layout, 0, 0) >= 0);
    hold_in(globals);
}

/* Its set-up passes no wrapper, so its requests cannot be counted. */
static void kernel_aio(void)
{
    aio_context_t context = 0;
    NEEDS(raw_syscall(SYS_io_setup, 1, (long)&context, 0, 0) == 0);
    hold_in(globals);
    MUST(syscall(SYS_io_destroy, context) == 0);
    churn();
}

/* The child shares the memory of threads that it cannot stop. */
static int churn_in_child(void *unused)
{
    (void)unused;
    churn();
    return 0;
}

static void vfork_child(void)
{
    pthread_t thread = start_thread(hold_on_stack, NULL);
    await_flag(&standing);
    char *stack = map_pages(16 * PAGE, MAP_PRIVATE, -1);
    expect_success_of(
        clone(churn_in_child, stack + 16 * PAGE, CLONE_VM | CLONE_VFORK | SIGCHLD, NULL));
    churn_while_held();
    MUST(pthread_join(thread, NULL) == 0);
}

static atomic_int holder_id;

static void *hold_and_tell_id(void *unused)
{
    holder_id = gettid();
    return hold_on_stack(unused);
}

/* A child plays the debugger, and holds one thread until its own input ends. */
static void thread_held_by_debugger(void)
{
    pthread_t thread = start_thread(hold_and_tell_id, NULL);
    await_flag(&standing);
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    int attached[2], done[2];
    char byte;
    MUST(pipe(attached) == 0 && pipe(done) == 0);
    pid_t debugger = fork();
    if (debugger == 0) {
        NEEDS(ptrace(PTRACE_SEIZE, holder_id, 0, 0) == 0);
        MUST(ptrace(PTRACE_INTERRUPT, holder_id, 0, 0) == 0 && waitpid(-1, NULL, __WALL) > 0);
        _exit(write(attached[1], "", 1) != 1 || read(done[0], &byte, 1) != 1);
    }
    close(attached[1]);
    NEEDS(read(attached[0], &byte, 1) == 1);
    churn();
    MUST(write(done[1], "", 1) == 1);
    expect_success_of(debugger);
    churn_while_held();
    MUST(pthread_join(thread, NULL) == 0);
    churn();
}

SCENARIO_MAIN(SCENARIO(descriptors_closed), SCENARIO(no_descriptor_left), SCENARIO(changed_root),
              SCENARIO(pid_namespace), SCENARIO(unshare_after_collections), SCENARIO(raw_seccomp),
              SCENARIO(seccomp_on_one_thread), SCENARIO(io_uring), SCENARIO(io_uring_worker),
              SCENARIO(kernel_aio), SCENARIO(vfork_child), SCENARIO(thread_held_by_debugger))
