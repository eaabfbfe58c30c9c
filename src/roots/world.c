/* Runs on the collector's stack, while the world stops and resumes. */
#include "roots/world.h"

#include "os/arch/context.h"
#include "os/clock.h"
#include "os/lock.h"
#include "os/proc/memory.h"
#include "os/proc/task.h"
#include "os/syscall.h"
#include "roots/patience.h"
#include "roots/stop_signal.h"

enum { MOST_ATTEMPTS = 3, MOST_INVITATIONS = 4 };

#define NAP (30 * MICROSECOND)
#define TIME_TO_STOP (5 * SECOND)
#define TIME_TO_RUN (200 * MILLISECOND) /* for a released thread, on a loaded machine */
#define PROGRESS (40 * MICROSECOND)     /* of processor time: leaving the handler takes far less */

static int caller;
static int last_silent;         /* the thread that the last attempt gave up on */
static bool invitations_failed; /* in the last stop */

static bool is_on_processor(const struct thread *thread)
{
    uint64_t before = task_processor_time(thread->id);
    return task_processor_time(thread->id) != before;
}

static bool change_state(struct thread *thread, uint32_t from, uint32_t to)
{
    return atomic_compare_exchange_strong(&thread->state, &from, to);
}

/* Never has two signals on their way to one thread. */
static enum skip_reason ask(struct thread *thread, enum thread_state request, bool may_be_in_call)
{
    if (change_state(thread, THREAD_LATE, request) || change_state(thread, THREAD_INVITED, request))
        return SKIP_NONE;
    if (thread->state != THREAD_RUNNING && thread->state != THREAD_DECLINED)
        return SKIP_NONE;
    if (may_be_in_call)
        interrupted_call_sight(thread->proc_id, &thread->sighting);
    else
        thread->sighting = (struct call_sighting){.number = -1};
    thread->state = request;
    return stop_signal_send(thread);
}

/* Sighting a thread takes a descriptor for a moment, which a running thread could notice. So those
 * on a processor go first: they are blocked in no call. */
static enum skip_reason ask_all(enum thread_state request)
{
    for (int pass = 0; pass < 2; pass++) {
        EACH_THREAD (thread) {
            if (thread->id == caller || thread->state == THREAD_STOPPED ||
                thread->state == request || (pass == 0 && !is_on_processor(thread)))
                continue;
            enum skip_reason failure = ask(thread, request, pass == 1);
            if (failure != SKIP_NONE)
                return failure;
        }
    }
    return SKIP_NONE;
}

static bool all_accept_by(uint64_t deadline)
{
    bool accepted = true;
    EACH_THREAD (thread) {
        if (thread->state == THREAD_INVITED && accepted)
            futex_wait(&thread->state, THREAD_INVITED, deadline);
        uint32_t state = thread->state;
        accepted &= state != THREAD_INVITED && state != THREAD_DECLINED;
    }
    return accepted;
}

/* A thread that is computing gets a few chances to reach a system call or the allocator. */
static enum skip_reason stop_known_threads(uint64_t deadline)
{
    for (int left = invitations_failed ? 1 : MOST_INVITATIONS; left > 0; left--) {
        enum skip_reason failure = ask_all(THREAD_INVITED);
        uint64_t next = clock_now() + NAP;
        if (failure != SKIP_NONE || all_accept_by(next))
            return failure;
        nap_until(next);
    }
    enum skip_reason failure = ask_all(THREAD_ORDERED);
    EACH_THREAD (thread) {
        if (failure != SKIP_NONE)
            break;
        failure = patience_await(thread, deadline);
        if (failure == SKIP_THREAD_SILENT)
            last_silent = thread->id;
    }
    return failure;
}

/* The kernel's count is exact, unlike its listing, and only a running thread can raise it. A dead
 * thread that is still there after the count was there during it. */
static bool is_everyone_stopped(size_t count)
{
    size_t harmless = 1;
    EACH_THREAD (thread) {
        if (thread->state == THREAD_INERT && !task_exists(thread->id))
            threads_forget(thread);
        harmless += thread->state == THREAD_STOPPED || thread->state == THREAD_INERT;
    }
    return harmless == count;
}

/* Finds what would make an attempt fail before any thread is disturbed. */
static enum skip_reason find_obstacle(void)
{
    EACH_THREAD (thread) {
        if (thread->id == caller)
            continue;
        if (thread->obstacle == SKIP_THREAD_SILENT && thread->state != THREAD_LATE)
            thread->obstacle = SKIP_NONE; /* it has answered after all */
        if (thread->obstacle != SKIP_NONE && task_exists(thread->id))
            return thread->obstacle;
        if (thread->obstacle != SKIP_NONE)
            threads_forget(thread);
        else if (thread->id == last_silent && patience_is_still_silent(thread))
            return SKIP_THREAD_SILENT;
    }
    last_silent = 0;
    return SKIP_NONE;
}

static enum skip_reason attempt_stop(uint64_t deadline)
{
    /* Without that trace, the program would see its calls fail with EINTR. */
    if (!arch_calls_leave_trace() || stop_signal_install() == 0)
        return SKIP_NO_SIGNAL;
    for (;;) {
        enum skip_reason failure = stop_known_threads(deadline);
        size_t count = task_count();
        if (failure != SKIP_NONE || is_everyone_stopped(count))
            return failure;
        if (count == 0)
            return SKIP_NO_PROC;
        if (clock_now() >= deadline)
            return SKIP_THREAD_SILENT;
        failure = threads_discover();
        if (failure == SKIP_NONE)
            failure = find_obstacle();
        if (failure != SKIP_NONE)
            return failure;
    }
}

/* Letting all run again frees a thread that was waiting, with the signal blocked, for another. */
static enum skip_reason stop_others(void)
{
    uint64_t deadline = clock_now() + TIME_TO_STOP;
    for (int attempt = 1;; attempt++) {
        enum skip_reason failure = find_obstacle();
        if (failure != SKIP_NONE)
            return failure;
        failure = attempt_stop(deadline);
        if (failure == SKIP_NONE)
            return SKIP_NONE;
        world_resume();
        if (last_silent == 0 || attempt == MOST_ATTEMPTS || clock_now() >= deadline)
            return failure;
    }
}

enum skip_reason world_stop(struct world_stop *stop)
{
    *stop = (struct world_stop){0};
    caller = os_thread_id();
    size_t count = task_count();
    if (count == 0)
        return SKIP_NO_PROC;
    if (count == 1) {
        threads_forget_all();
        return SKIP_NONE;
    }
    enum skip_reason failure = stop_others();
    EACH_THREAD (thread) {
        if (thread->state == THREAD_STOPPED) {
            stop->threads++;
            stop->mid_computation |= thread->mid_computation;
        }
    }
    invitations_failed = stop->mid_computation;
    return failure;
}

/* Returns whether the thread was stopped. */
static bool release(struct thread *thread)
{
    thread->installation = 0;
    thread->time_at_release = 0;
    if (change_state(thread, THREAD_INVITED, THREAD_LATE) ||
        change_state(thread, THREAD_ORDERED, THREAD_LATE))
        return false;
    if (thread->state == THREAD_STOPPED && thread->mid_computation)
        thread->time_at_release = task_processor_time(thread->id);
    change_state(thread, THREAD_DECLINED, THREAD_RUNNING);
    return change_state(thread, THREAD_STOPPED, THREAD_RUNNING);
}

static void await_departure(const struct thread *thread, uint64_t deadline)
{
    for (uint64_t now; thread->in_handler && (now = clock_now()) < deadline;)
        nap_until(now + NAP);
}

/* Linux prefers the main thread for a signal sent to the process, and programs rely on it. One that
 * came during the stop goes to the first thread to unblock it. */
static void release_main_thread(struct thread *thread)
{
    if (!release(thread))
        return;
    uint64_t pending = 0;
    os_syscall(SYS_rt_sigpending, &pending, sizeof pending);
    stop_signal_wake(true);
    if (pending & ~STOP_SIGNAL_BIT)
        await_departure(thread, clock_now() + TIME_TO_RUN);
}

void world_resume(void)
{
    proc_memory_close();
    if (threads_next(NULL) == NULL)
        return;
    int process = os_process_id();
    EACH_THREAD (thread) {
        if (thread->id == process)
            release_main_thread(thread);
        else if (thread->state == THREAD_INERT) /* a new thread may get its id */
            threads_forget(thread);
    }
    bool any_stopped = false;
    EACH_THREAD (thread)
        any_stopped |= thread->id != process && release(thread);
    if (any_stopped)
        stop_signal_wake(false);
}

static bool is_runnable(const struct thread *thread)
{
    struct task_status status;
    return task_read_status(thread->proc_id, &status) && status.state == 'R';
}

/* A thread that has gone to sleep, or is gone, has finished what it was doing. */
static void await_progress(const struct thread *thread, uint64_t start)
{
    while (task_processor_time(thread->id) - thread->time_at_release < PROGRESS) {
        uint64_t now = clock_now();
        bool overdue = now - start >= MILLISECOND;
        if (now - start >= TIME_TO_RUN || (overdue && !thread->in_handler && !is_runnable(thread)))
            return;
        nap_until(now + (overdue ? MILLISECOND : NAP));
    }
}

void world_await_progress(void)
{
    uint64_t start = clock_now();
    EACH_THREAD (thread) {
        if (thread->time_at_release != 0)
            await_progress(thread, start);
    }
}
