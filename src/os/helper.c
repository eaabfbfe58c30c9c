#include "os/helper.h"

#include "os/lock.h"
#include "os/raw_thread.h"
#include "os/region.h"
#include "os/syscall.h"

#include <limits.h>
#include <sys/prctl.h>
#include <sys/wait.h>

static struct region memory = {.limit = RAW_THREAD_MEMORY};

static bool is_allowed;
static _Atomic bool is_banned; /* it is gone for good, in forked children too */

static struct {
    int process;
    struct raw_thread thread;
    struct lock pin;
    _Atomic int pinned_by;
    /* A starter sets the first and then reads the second, and a holder does the reverse. */
    _Atomic uint32_t is_running, holds;
    _Atomic uint32_t news, served; /* a count of posts, and how many of them left no work */
    helper_step *_Atomic steps[HELPER_JOBS];
} helper;

void helper_init(void)
{
    helper = (typeof(helper)){.process = os_process_id()};
}

void helper_allow(void)
{
    is_allowed = true;
}

bool helper_is_ours(void)
{
    return helper.process == os_process_id();
}

/* One that ends by itself says so before the kernel does. One that was killed is not replaced. */
static bool still_runs(void)
{
    int id = helper.thread.id;
    if (id != 0 && !helper.thread.running && helper.is_running && helper.thread.id == id) {
        helper.holds++;
        helper.is_running = false;
    }
    return helper.is_running;
}

static void announce(void)
{
    helper.news++;
    if (helper.is_running)
        futex_wake(&helper.news, 1);
}

void helper_post(enum helper_job job, helper_step *step)
{
    helper.steps[job] = step;
    announce();
}

bool helper_is_wanted(void)
{
    return !helper.is_running && helper.news != helper.served;
}

void helper_decline(void)
{
    helper.served = helper.news;
}

static void note_served(uint32_t news)
{
    helper.served = news;
    if (helper.holds > 0)
        futex_wake(&helper.served, INT_MAX);
}

static void stop_running(void)
{
    helper.is_running = false;
    if (helper.holds > 0)
        futex_wake(&helper.is_running, INT_MAX);
}

static uint64_t take_steps(void)
{
    uint64_t next = HELPER_DONE;
    for (size_t job = 0; job < HELPER_JOBS && next != HELPER_AGAIN; job++) {
        helper_step *step = helper.steps[job];
        next = step ? min_size(next, step()) : next;
    }
    return next;
}

static int run(void *unused)
{
    (void)unused;
    os_syscall(SYS_prctl, PR_SET_NAME, "cgc-helper");
    for (;;) {
        uint32_t news = helper.news;
        uint64_t next = take_steps();
        if (next == HELPER_DONE)
            note_served(news);
        if (next == HELPER_DONE && lock_try(&helper.pin)) {
            stop_running();
            lock_release(&helper.pin);
            return 0;
        }
        if (next != HELPER_AGAIN)
            futex_wait(&helper.news, news, next); /* helper_unpin is news too */
    }
}

bool helper_start(void)
{
    if (helper.is_running)
        return true;
    helper.is_running = true;
    if (is_allowed && !is_banned && helper.holds == 0 && region_grow(&memory, memory.limit) &&
        raw_thread_start(&helper.thread, memory.start, run, NULL))
        return true;
    note_served(helper.news);
    stop_running();
    return false;
}

int helper_thread_id(void)
{
    return still_runs() ? helper.thread.id : 0;
}

void helper_pin(void)
{
    lock_acquire(&helper.pin);
    helper.pinned_by = os_thread_id();
    if (!still_runs())
        raw_thread_join(&helper.thread);
}

void helper_unpin(void)
{
    helper.pinned_by = 0;
    lock_release(&helper.pin);
    if (helper.is_running)
        announce();
}

/* A helper that ends with older news wakes nobody here, so the first waits are short. */
static void await_idle(void)
{
    announce();
    uint32_t news = helper.news, served;
    for (uint64_t time = MILLISECOND;
         still_runs() && (int32_t)(news - (served = helper.served)) > 0;
         time = min_size(2 * time, HELPER_CHECK_INTERVAL))
        futex_wait(&helper.served, served, clock_now() + time);
}

static void await_end(void)
{
    if (helper.is_running)
        announce();
    while (still_runs())
        futex_wait(&helper.is_running, true, clock_now() + HELPER_CHECK_INTERVAL);
    raw_thread_join(&helper.thread);
}

void helper_hold(void)
{
    if (is_banned || !helper_is_ours())
        return;
    helper.holds++;
    if (helper.pinned_by != 0 && helper.pinned_by == os_thread_id())
        await_idle(); /* a crash handler inside a stop would wait for itself */
    else
        await_end();
}

void helper_wind_up(void)
{
    if (is_banned || !helper_is_ours())
        return;
    helper.holds++;
    await_idle();
}

void helper_release(void)
{
    if (!is_banned && helper_is_ours() && helper.holds > 0) /* a fork may have come between */
        helper.holds--;
}

void helper_ban(void)
{
    if (is_banned || !helper_is_ours())
        return;
    helper_hold();
    is_banned = true;
}

void helper_before_wait(int flags)
{
    if (flags & (__WALL | __WCLONE))
        helper_ban();
}

bool helper_is_dismissed(void)
{
    return helper.holds > 0;
}

bool helper_is_running(void)
{
    return helper.is_running && helper_is_ours() && still_runs();
}
