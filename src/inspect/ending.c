/* Runs in signal handlers.
 *
 * A signal that interrupts the allocator cannot be served on the spot. The handler then returns,
 * and a timer sends the signal again: to the program it has merely come later. The same timer ends
 * a process whose report is stuck, as on a pipe that nobody reads. */
#include "inspect/ending.h"

#include "base/options.h"
#include "inspect/fatal_signals.h"
#include "inspect/report/report.h"
#include "inspect/report/roll.h"
#include "os/clock.h"
#include "os/lock.h"
#include "os/proc/task.h"
#include "os/region.h"
#include "roots/sandbox.h"
#include "roots/stop_signal.h"
#include "roots/world.h"

#include <dlfcn.h>
#include <limits.h>

#define RETRY_DELAY (100 * MICROSECOND)
#define LONGEST_DELAY (3 * SECOND)
/* The command may be busy with the symbols of an earlier report. */
#define LONGEST_STALL (roll_is_kept() ? 30 * SECOND : 2 * SECOND)
#define LEAST_PROGRESS MILLISECOND
/* A second signal frame may not fit on a smaller signal stack. */
#define ROOMY_SIGNAL_STACK (32 * KIB)

enum { NOBODY = 0, WRITTEN = UINT32_MAX, NO_TIMER = -1 };

static ending_writer *write_owed;
static bool may_watch_signals;
static int process;
static _Atomic uint32_t writing_thread;
/* A signal stack, or a coroutine's, may be too small for a report. */
static struct region stack = {.limit = 256 * KIB};

static struct {
    _Atomic int number, timer;
    _Atomic uint64_t last_retry, writer_time;
} fatal = {.timer = NO_TIMER};

static void unblock(uint64_t set)
{
    os_syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &set, NULL, sizeof set);
}

static void note_first_signal(int number)
{
    int none = 0, timer = NO_TIMER;
    if (!atomic_compare_exchange_strong(&fatal.number, &none, number))
        return;
    struct sigevent event = {.sigev_value.sival_ptr = &fatal, .sigev_signo = number};
    os_syscall(SYS_timer_create, CLOCK_MONOTONIC, &event, &timer);
    fatal.last_retry = clock_now() + LONGEST_DELAY;
    fatal.timer = timer;
}

static void set_timer(uint64_t delay)
{
    struct itimerspec times = {clock_timespec(LONGEST_STALL), clock_timespec(delay)};
    os_syscall(SYS_timer_settime, fatal.timer, 0, &times, NULL);
}

static bool is_from_timer(const siginfo_t *details)
{
    return details->si_code == SI_TIMER && details->si_ptr == &fatal;
}

static bool has_stalled(uint32_t thread)
{
    uint64_t time = task_processor_time((int)thread);
    uint64_t before = atomic_exchange(&fatal.writer_time, time);
    return before != 0 && time - before < LEAST_PROGRESS;
}

static bool is_own_code(uintptr_t address)
{
    struct dl_find_object own;
    return _dl_find_object((void *)is_own_code, &own) == 0 &&
           range_contains(
               (struct range){(uintptr_t)own.dlfo_map_start, (uintptr_t)own.dlfo_map_end}, address);
}

/* Not after a fault, and not where the program would see a call of its own return. */
static bool may_run_on(int number, const ucontext_t *context)
{
    struct call_site site;
    return !signal_is_crash(number) &&
           (!arch_find_call_site(context, &site) || is_own_code(arch_program_counter(context)));
}

/* Returns whether the writing is this thread's to do. */
static bool take_turn(void)
{
    uint32_t self = (uint32_t)os_thread_id(), other = NOBODY;
    while (!atomic_compare_exchange_strong(&writing_thread, &other, self)) {
        if (other == WRITTEN || other == self)
            return false;
        futex_wait(&writing_thread, other, NO_DEADLINE);
        other = NOBODY;
    }
    fatal.writer_time = 0;
    return true;
}

static void end_turn(bool is_written)
{
    writing_thread = is_written ? WRITTEN : NOBODY;
    futex_wake(&writing_thread, INT_MAX);
}

struct attempt {
    struct ending ending;
    bool is_written;
};

/* Off the signal stack, the next signal would start again from its top. The kernel restores the
 * setting when the handler returns. */
static void write_on_own_stack(void *context, uintptr_t registers)
{
    (void)registers;
    struct attempt *attempt = context;
    os_syscall(SYS_sigaltstack, &(stack_t){.ss_flags = SS_DISABLE}, NULL);
    unblock(STOP_SIGNAL_BIT | UINT64_C(1) << (attempt->ending.signal - 1));
    attempt->is_written = write_owed(&attempt->ending);
    uint64_t all = UINT64_MAX;
    os_syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, NULL, sizeof all);
}

static bool write_for_signal(const ucontext_t *context, bool can_wait)
{
    can_wait = can_wait && fatal.timer != NO_TIMER && clock_now() < fatal.last_retry;
    struct attempt attempt = {{0, fatal.number, context, can_wait}, true};
    set_timer(LONGEST_STALL);
    if (region_grow(&stack, stack.limit))
        arch_call_on_stack(write_on_own_stack, &attempt, stack.start + stack.limit);
    end_turn(attempt.is_written);
    if (!attempt.is_written)
        set_timer(RETRY_DELAY);
    return attempt.is_written;
}

/* Returns whether the process is to die now. */
static bool serve(int number, const siginfo_t *details, const ucontext_t *context)
{
    bool is_first = fatal.number == 0, can_wait = may_run_on(number, context);
    note_first_signal(number);
    uint32_t writer = writing_thread;
    if (writer != NOBODY && writer != WRITTEN) {
        if (is_first)
            set_timer(LONGEST_STALL);
        if (is_from_timer(details) && has_stalled(writer))
            return true;
        if (writer == (uint32_t)os_thread_id())
            return signal_is_crash(number) && !is_from_timer(details);
        if (can_wait) /* this thread may hold a lock that the writer needs */
            return false;
        if (context->uc_stack.ss_size == 0 || context->uc_stack.ss_size >= ROOMY_SIGNAL_STACK)
            unblock(STOP_SIGNAL_BIT);
    }
    return !take_turn() || write_for_signal(context, can_wait);
}

static ARCH_REALIGNS_STACK void on_fatal_signal(int number, siginfo_t *details, void *context)
{
    if (!ending_is_ours()) {
        roll_note_bare_end();
        fatal_signals_die_of(number, details, context);
    } else if (sandbox_tightened_for_caller()) {
        fatal_signals_die_of(number, details, context);
    } else if (serve(number, details, context)) {
        bool is_original = number == fatal.number && !is_from_timer(details);
        fatal_signals_die_of(fatal.number, is_original ? details : NULL, context);
    }
}

void ending_start(ending_writer *writer)
{
    process = os_process_id();
    write_owed = writer;
}

bool ending_owes_output(void)
{
    return report_is_owed() || options.summary || options.stats[0] != '\0';
}

void ending_reconfigure(void)
{
    if (may_watch_signals && ending_owes_output() && world_forbidden != SKIP_SECCOMP)
        fatal_signals_cover_all(on_fatal_signal);
}

void ending_watch_signals(void)
{
    may_watch_signals = true;
    ending_reconfigure();
}

bool ending_is_ours(void)
{
    return os_process_id() == process;
}

int ending_exit(int status)
{
    if (!ending_is_ours()) {
        roll_note_bare_end();
        return status;
    }
    struct ending ending = {.status = status, .signal = fatal.number};
    if (!ending_owes_output()) /* then a sandbox may allow no more than the exit */
        write_owed(&ending);
    else if (take_turn())
        end_turn(write_owed(&ending));
    if (fatal.number != 0)
        fatal_signals_die_of(fatal.number, NULL, NULL);
    return ending.status;
}

void ending_heed_signal(void)
{
    if (fatal.number != 0 && ending_is_ours())
        ending_exit(0);
}

void ending_after_fork(void)
{
    process = os_process_id();
    writing_thread = NOBODY;
    fatal.number = 0;
    fatal.timer = NO_TIMER;
    fatal_signals_after_fork();
}
