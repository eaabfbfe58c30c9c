/* Runs while the world is being stopped. */
#include "roots/patience.h"

#include "os/clock.h"
#include "os/lock.h"
#include "os/proc/task.h"
#include "roots/stop_signal.h"

#define FIRST_INTERVAL (100 * MICROSECOND)
#define LONGEST_INTERVAL (2 * MILLISECOND)

/* glibc blocks the signal for moments, and may then wait for a lock that a stopped thread holds. */
#define PATIENCE_WHILE_BLOCKED (10 * MILLISECOND)
/* For a disk, a vfork child or a tracer. A debugger takes far longer. */
#define PATIENCE_WHILE_HELD (200 * MILLISECOND)

/* Time spent waiting for a processor counts towards neither limit. */
struct vigil {
    struct thread *thread;
    uint64_t blocked, held, processor_time;
};

/* The thread took the signal, yet our handler did not run. */
static enum skip_reason replace_lost_signal(struct thread *thread, const struct task_status *status)
{
    unsigned installation = stop_signal_install();
    if (installation == 0)
        return SKIP_NO_SIGNAL;
    if (installation != thread->installation)
        return stop_signal_send(thread);
    if (status->state != 'S') /* the handler may be about to start */
        return SKIP_NONE;
    /* The program read it, from a signalfd perhaps. It must not be sent another. */
    thread->obstacle = SKIP_THREAD_SILENT;
    return SKIP_THREAD_SILENT;
}

static enum skip_reason examine(struct vigil *vigil, uint64_t interval)
{
    struct thread *thread = vigil->thread;
    struct task_status status;
    bool known = task_read_status(thread->proc_id, &status);
    if (thread->state != THREAD_ORDERED)
        return SKIP_NONE;
    if (known && task_is_dead(&status)) {
        thread->state = THREAD_INERT;
    } else if (!known || (status.state != 'R' && status.state != 'S')) {
        vigil->held += interval;
    } else if (!(status.pending & STOP_SIGNAL_BIT)) {
        return replace_lost_signal(thread, &status);
    } else if (status.blocked & STOP_SIGNAL_BIT) {
        uint64_t before = vigil->processor_time;
        vigil->processor_time = max_size(before, task_processor_time(thread->id));
        if (status.state == 'S')
            vigil->blocked += interval;
        else if (before != 0)
            vigil->blocked += vigil->processor_time - before;
    }
    bool hopeless = vigil->blocked >= PATIENCE_WHILE_BLOCKED || vigil->held >= PATIENCE_WHILE_HELD;
    return hopeless ? SKIP_THREAD_SILENT : SKIP_NONE;
}

enum skip_reason patience_await(struct thread *thread, uint64_t deadline)
{
    struct vigil vigil = {.thread = thread};
    enum skip_reason failure = SKIP_NONE;
    for (uint64_t interval = FIRST_INTERVAL; thread->state == THREAD_ORDERED && !failure;
         interval = min_size(2 * interval, LONGEST_INTERVAL)) {
        if (!task_exists(thread->id)) {
            threads_forget(thread);
            break;
        }
        uint64_t now = clock_now();
        futex_wait(&thread->state, THREAD_ORDERED, now + interval);
        if (thread->state == THREAD_ORDERED && interval > LONGEST_INTERVAL / 4)
            failure = now < deadline ? examine(&vigil, interval) : SKIP_THREAD_SILENT;
    }
    return failure;
}

bool patience_is_still_silent(struct thread *thread)
{
    futex_wait(&thread->state, THREAD_LATE, clock_now() + MILLISECOND);
    struct task_status status;
    if (thread->state != THREAD_LATE || !task_read_status(thread->proc_id, &status))
        return false;
    return !task_is_dead(&status) && (status.pending & STOP_SIGNAL_BIT) &&
           (status.state != 'R' || (status.blocked & STOP_SIGNAL_BIT));
}
