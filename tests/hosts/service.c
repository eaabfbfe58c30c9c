/* What services do, and what is done to them. */
#include "roots/common.h"

#include <sched.h>
#include <sys/epoll.h>
#include <sys/mount.h>
#include <sys/resource.h>

static void *globals[BLOCK_COUNT];

static void shares_a_page(void)
{
    hold_in(map_pages(PAGE, MAP_SHARED, -1));
}

/* Only the parent has touched the page. */
static void shares_much(void)
{
    enum { SIZE = 16 << 20 };
    void **slots = (void **)((char *)map_pages(SIZE, MAP_SHARED, -1) + SIZE / 2);
    make_blocks(slots);
    pid_t child = fork();
    churn();
    check_blocks(slots);
    if (child != 0)
        expect_success_of(child);
    MUST(waitpid(-1, NULL, __WALL | WNOHANG) < 0);
}

static void shares_much_and_stays_small(void)
{
    shares_much();
    MUST(proc_kib("/proc/self/status", "RssShmem:") < 4096);
}

static void drops_root(void)
{
    MUST(getuid() == 0 ? setuid(NOBODY) == 0 : prctl(PR_SET_DUMPABLE, 0) == 0);
    hold_in(globals);
    hold_in(map_pages(8 << 20, MAP_PRIVATE, -1));
    churn_beside(hold_on_stack);
}

static void may_not_write_files(void)
{
    churn();
    MUST(setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, RLIM_INFINITY}) == 0);
    churn();
    MUST(setrlimit(RLIMIT_FSIZE, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) == 0);
    sigset_t blocked;
    MUST(sigprocmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGXFSZ));
}

/* As sshd's child before a login. */
static void sandboxed_without_files(void)
{
    MUST(setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, 0}) == 0);
    NEEDS(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    NEEDS(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                filter_for_call(SYS_rt_sigtimedwait, SECCOMP_RET_KILL_PROCESS)) == 0);
    churn();
}

static void sets_its_title(void)
{
    memset(program_invocation_name, 'x', strlen(program_invocation_name));
    churn();
}

/* Another file of /proc covers it, so it can be read and has none of the expected lines. */
static void smaps_says_nothing(void)
{
    NEEDS(unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    NEEDS(mount("/proc/version", "/proc/thread-self/smaps", NULL, MS_BIND, NULL) == 0);
    drops_root();
}

/* With epoll_ctl refused, the collector's trial set stays empty, as it looks under gVisor. */
static void epoll_looks_empty(void)
{
    int set = epoll_create1(0);
    churn();
    close(set);
    churn();
}

SCENARIO_MAIN(SCENARIO(shares_a_page), SCENARIO(shares_much), SCENARIO(shares_much_and_stays_small),
              SCENARIO(drops_root), SCENARIO(may_not_write_files),
              SCENARIO(sandboxed_without_files), SCENARIO(sets_its_title),
              SCENARIO(smaps_says_nothing), SCENARIO(epoll_looks_empty))
