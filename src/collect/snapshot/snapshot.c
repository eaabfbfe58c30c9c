/* The first half runs on the helper. */
#include "collect/snapshot/snapshot.h"

#include "collect/mark/mark.h"
#include "collect/registry/registry.h"
#include "collect/snapshot/child.h"
#include "collect/snapshot/verdict.h"
#include "heap/collapse.h"
#include "os/clock.h"
#include "os/helper.h"
#include "os/lock.h"
#include "os/proc/file.h"
#include "os/syscall.h"
#include "roots/survey.h"

#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>

#define TIME_BETWEEN_LOOKS MILLISECOND
#define LONGEST_STANDBY (20 * MILLISECOND)
#define ENDED_BY_PROGRAM "a call of the program's ended a snapshot"

enum { STRICT_OVERCOMMIT = 2 };

/* The helper alone leaves ORDERED, RUNNING and REAPED, and the collector alone enters ORDERED.
 * Other fields pass between them with the state. */
enum { NONE, WANTED, STANDING_BY, ORDERED, RUNNING, REAPED, DONE, FAILED };

static struct {
    _Atomic uint32_t state;
    _Atomic bool is_dropped;
    struct snapshot_order order;
    int child;
    size_t faults_before;
    _Atomic size_t copied;
    const char *problem, *obstacle;
} snapshot;

static void enter(uint32_t state)
{
    snapshot.state = state;
    futex_wake(&snapshot.state, INT_MAX);
}

static bool change(uint32_t from, uint32_t to)
{
    return atomic_compare_exchange_strong(&snapshot.state, &from, to);
}

static void fail(const char *problem)
{
    snapshot.problem = problem;
    enter(FAILED);
}

/* Keeps the helper from its other jobs, whose steps would lengthen the pause. */
static void stand_by(void)
{
    uint64_t deadline = clock_now() + LONGEST_STANDBY;
    change(WANTED, STANDING_BY);
    for (uint64_t now;
         snapshot.state == STANDING_BY && !helper_is_dismissed() && (now = clock_now()) < deadline;)
        futex_wait(&snapshot.state, STANDING_BY, now + TIME_BETWEEN_LOOKS);
    change(STANDING_BY, NONE);
}

/* Without an exit signal the child is hidden from `wait`. Sharing the descriptors saves copying
 * them, until it has dropped them. */
static void fork_child(void)
{
    snapshot.faults_before = memory_fault_count();
    long child = os_syscall(SYS_clone, CLONE_FILES | CLONE_UNTRACED);
    if (child == 0)
        child_run(snapshot.order.confirms);
    snapshot.child = (int)child;
    if (child > 0)
        enter(RUNNING);
    else
        fail("the kernel refused to fork a snapshot");
}

static bool reap(int flags)
{
    return os_syscall(SYS_wait4, snapshot.child, NULL, __WALL | flags, NULL) != 0;
}

static const char *reason_to_end(void)
{
    if (snapshot.copied > snapshot.order.most_copied && !verdict()->is_complete)
        return "the program wrote to too many pages for a snapshot";
    if (helper_is_dismissed())
        return ENDED_BY_PROGRAM;
    return snapshot.is_dropped ? "a snapshot was stopped, or too slow to wait for" : NULL;
}

static void watch(void)
{
    snapshot.copied = excess(memory_fault_count(), snapshot.faults_before) * os_page_size();
    const char *problem = NULL;
    if (!reap(WNOHANG)) {
        problem = reason_to_end();
        if (problem == NULL)
            return;
        os_syscall(SYS_tgkill, snapshot.child, snapshot.child, SIGKILL);
        reap(0);
    }
    collapse_start();
    if (verdict()->is_complete)
        snapshot.state = REAPED;
    else if (verdict()->was_wiped)
        fail("the program keeps some of its memory from children");
    else
        fail(problem ? problem : "a snapshot was killed, or ran out of memory");
}

static uint64_t step(void)
{
    if (snapshot.state == WANTED)
        stand_by();
    if (snapshot.state == ORDERED && helper_is_dismissed())
        fail(ENDED_BY_PROGRAM);
    else if (snapshot.state == ORDERED)
        fork_child();
    else if (snapshot.state == RUNNING)
        watch();
    if (snapshot.state == REAPED && (reason_to_end() || !verdict_prepare_marks()))
        enter(DONE);
    if (snapshot.state == RUNNING)
        return clock_now() + TIME_BETWEEN_LOOKS;
    return snapshot.state == REAPED ? HELPER_AGAIN : HELPER_DONE;
}

const char *snapshot_obstacle(void)
{
    if (registry_needs_pause())
        return SNAPSHOT_NEEDS_PAUSE;
    if (mark_status.processors < 2 && options.incremental != SWITCH_ON)
        return "there is only one processor";
    return snapshot.obstacle;
}

void snapshot_forbid(const char *obstacle)
{
    snapshot.obstacle = obstacle;
}

static void ask_to_stand_by(void)
{
    if (snapshot.state != STANDING_BY && snapshot.state != WANTED) {
        snapshot.state = WANTED;
        helper_post(HELPER_SNAPSHOT, step);
    }
}

bool snapshot_is_ready(void)
{
    if (!helper_is_running())
        return true;
    ask_to_stand_by();
    return snapshot.state == STANDING_BY;
}

/* Before Linux 5.12, a fork could take a page from under a device that writes to it. That has no
 * test, but MADV_POPULATE_WRITE came just after. */
static void survey_kernel(void)
{
    static bool is_surveyed;
    if (is_surveyed)
        return;
    is_surveyed = true;
    if (!memory_can_populate())
        snapshot_forbid("the kernel is older than Linux 5.14");
    else if (proc_read_field("/proc/sys/vm/overcommit_memory", "") == STRICT_OVERCOMMIT)
        snapshot_forbid("under strict overcommit, a snapshot would take the program's memory");
}

/* After a fork, a write to one needs a spare huge page, and the program may get SIGBUS. */
static void survey_mappings(void)
{
    EACH_MAPPING (mapping, ALL_ADDRESSES) {
        if (!mapping->entry.shared && strstr(mapping->entry.name, "hugepage"))
            snapshot_forbid("the program has a private mapping of reserved huge pages");
    }
}

bool snapshot_prepare(void)
{
    survey_kernel();
    survey_mappings();
    snapshot.problem = snapshot.obstacle;
    if (snapshot.problem)
        return false;
    ask_to_stand_by();
    if (!helper_start())
        snapshot.problem = "no helper thread could be started";
    return snapshot.problem == NULL;
}

bool snapshot_take(struct snapshot_order order)
{
    if (!order.confirms && !verdict_open()) {
        snapshot.problem = "there was no memory for a snapshot";
        return false;
    }
    verdict()->is_complete = false;
    verdict()->awaited_until = 0;
    snapshot.order = order;
    snapshot.is_dropped = false;
    snapshot.copied = 0;
    enter(ORDERED);
    helper_post(HELPER_SNAPSHOT, step);
    while (snapshot.state == ORDERED && helper_is_running())
        futex_wait(&snapshot.state, ORDERED, clock_now() + HELPER_CHECK_INTERVAL);
    return snapshot.state != FAILED && snapshot.state != ORDERED;
}

static bool is_busy(uint32_t state)
{
    return state == RUNNING || state == REAPED;
}

enum snapshot_outcome snapshot_await(uint64_t time)
{
    uint64_t deadline = time == 0 ? 0 : clock_now() + time;
    for (uint32_t state; is_busy(state = snapshot.state);) {
        uint64_t now = time == 0 ? 0 : clock_now();
        if (now >= deadline)
            return SNAPSHOT_BUSY;
        if (!helper_is_running() && is_busy(snapshot.state)) /* a filter has killed it */
            return SNAPSHOT_FAILED;
        futex_wait(&snapshot.state, state, min_size(deadline, now + HELPER_CHECK_INTERVAL));
    }
    return snapshot.state == DONE ? SNAPSHOT_DONE : SNAPSHOT_FAILED;
}

bool snapshot_is_anothers(void)
{
    return snapshot.state != NONE && !helper_is_ours();
}

const char *snapshot_problem(void)
{
    return snapshot.problem;
}

size_t snapshot_copied(void)
{
    return snapshot.copied;
}

void snapshot_drop(void)
{
    snapshot.is_dropped = true;
    while (snapshot_await(0) == SNAPSHOT_BUSY && snapshot_await(SECOND) == SNAPSHOT_BUSY) {
    }
    if (snapshot.state != NONE)
        enter(NONE);
    verdict_close();
}
