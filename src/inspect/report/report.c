#include "inspect/report/report.h"

#include "base/options.h"
#include "base/stats.h"
#include "collect/collector.h"
#include "heap/sweep.h"
#include "inspect/audit/audit.h"
#include "inspect/check/findings.h"
#include "inspect/fatal_signals.h"
#include "inspect/inspect.h"
#include "inspect/leak_check.h"
#include "inspect/lock.h"
#include "inspect/report/channel.h"
#include "inspect/report/program_hooks.h"
#include "inspect/report/symbols.h"
#include "inspect/report/text.h"
#include "inspect/stacks/depot.h"
#include "os/clock.h"
#include "os/proc/file.h"

#include <string.h>
#include <sys/single_threaded.h>

/* Each attempt waits 10 ms for the locks. Attempts are counted, since another thread's collection
 * may hold this one up for any time. */
enum { ATTEMPTS = 1000, ATTEMPTS_IN_HANDLER = 25, MOST_FRAMES_TO_SEARCH = 256 };

static struct lock lock; /* guards the findings; comes before the collector's */
static uint64_t exit_token;
static unsigned exit_wishes;
static _Atomic bool finished;

/* Copies of the findings, for callbacks that run without the lock. */
static struct vector copies = VECTOR_OF(struct group, 64 * MIB);
static size_t readers_of_copies;

bool report_goes_to_command(void)
{
    return exit_token != 0;
}

void report_accept_invitation(const char *invitation)
{
    if (invitation == NULL)
        return;
    exit_token = proc_take_number(&invitation, 16);
    exit_wishes = *invitation == ':' ? (unsigned)proc_number(invitation + 1, 16) : 0;
    if (exit_wishes & (WIRE_WISH_LEAKS_MODE | WIRE_WISH_AUDIT_MODE))
        options.mode = exit_wishes & WIRE_WISH_AUDIT_MODE ? MODE_AUDIT : MODE_LEAKS;
}

void report_configure(void)
{
    channel_note_user();
    if (options.mode == MODE_LEAKS)
        program_hooks_find();
}

void report_join_roll(void)
{
    if (exit_token != 0)
        roll_start(exit_token);
}

bool report_is_owed(void)
{
    return exit_token != 0 || options.mode == MODE_LEAKS || inspection.audits || inspection.samples;
}

static void end_report(void)
{
    symbols_release();
    findings_clear();
    lock_release(&lock);
}

/* Whether one of the program's signal handlers has been entered, and not left. */
static NOINLINE bool is_in_handler(const ucontext_t *interrupted)
{
    if (!inspect_lock())
        return true;
    bool can_unwind = sites_start();
    inspect_unlock();
    struct frame frame = frame_of_caller();
    if (interrupted)
        frame = frame_of_interrupted(interrupted);
    for (int depth = 0; can_unwind && frame.address != 0 && depth < MOST_FRAMES_TO_SEARCH;
         depth++) {
        const struct site *site = site_at(site_find(frame.address));
        if (site->kind == SITE_SIGNAL_RETURN)
            return true;
        frame = frame_step(frame, site);
    }
    return false;
}

/* Takes the lock, unless the failure is SKIP_THREAD_SILENT and it stayed out of reach. */
static enum skip_reason try_to_enter(bool *has_lock)
{
    *has_lock = *has_lock || lock_acquire_by(&lock, clock_now() + 10 * MILLISECOND);
    return *has_lock ? collector_probe() : SKIP_THREAD_SILENT;
}

/* A signal handler may have interrupted the holder of a lock, which will then never let go. */
static struct outcome enter(const struct ending *ending, bool *has_lock)
{
    enum skip_reason failure = try_to_enter(has_lock);
    if (failure == SKIP_THREAD_SILENT && !ending->can_wait) {
        bool may_be_holder = __libc_single_threaded || is_in_handler(ending->interrupted);
        int attempts = __libc_single_threaded ? 1 : may_be_holder ? ATTEMPTS_IN_HANDLER : ATTEMPTS;
        while (failure == SKIP_THREAD_SILENT && --attempts > 0)
            failure = try_to_enter(has_lock);
        if (failure == SKIP_THREAD_SILENT && may_be_holder)
            return (struct outcome){
                failure, .doubt = "it ended in a signal handler that had interrupted malloc"};
    }
    return (struct outcome){.failure = failure};
}

static const char *sentence(const char *start, const char *end)
{
    static char buffer[160];
    struct writer text = WRITER_TO_ARRAY(buffer);
    writer_print(&text, "%s%s", start, end);
    return writer_string(&text);
}

static const char *doubt_about_check(enum skip_reason failure)
{
    if (failure != SKIP_NONE)
        return skip_explanation(failure);
    if (!inspection.audits || audit_gap() == SKIP_NONE)
        return NULL;
    return sentence("a part of its run was not audited: ", skip_explanation(audit_gap()));
}

static const char *doubt_about_run(int signal)
{
    if (signal_is_crash(signal))
        return sentence("its run is incomplete, since it crashed with SIG", sigabbrev_np(signal));
    if (roll_has_gaps())
        return "it could not tell the command of every process that it started";
    if (!inspection.samples && sweep_totals.bytes > sweep_totals.quarantined_bytes)
        return "its mode reclaims leaks, and without 'sample' those leave no trace";
    return NULL;
}

/* Needs the lock, and gives it up. Returns whether leaks were printed. */
static bool write_last_report(struct outcome outcome, const ucontext_t *interrupted)
{
    /* First, since the command waits for a process that has connected. */
    bool is_connected = exit_token != 0 && channel_is_allowed() && channel_connect(exit_token);
    if (outcome.is_before_exec && !is_connected) {
        end_report();
        return false;
    }
    struct program_wishes program = program_hooks_ask();
    if (outcome.failure == SKIP_NONE)
        outcome.failure = findings_gather(
            (struct check){.wants_lost = !inspection.audits && !program.is_turned_off,
                           .wants_reachable = exit_wishes & WIRE_WISH_REACHABLE,
                           .wants_peak = exit_wishes & WIRE_WISH_PEAK,
                           .wants_history = true,
                           .interrupted = interrupted});
    else
        findings_gather_history();
    outcome.doubt = outcome.doubt ?: doubt_about_check(outcome.failure);
    outcome.doubt = outcome.doubt ?: doubt_about_run(outcome.signal);
    outcome.suppressions = program.suppressions;
    bool has_leaks = false;
    if (is_connected)
        channel_send(&outcome);
    else
        has_leaks = text_report(&outcome);
    end_report();
    return has_leaks;
}

bool report_finish(struct ending *ending)
{
    if (!report_is_owed() || finished)
        return true;
    bool has_lock = false;
    struct outcome outcome = enter(ending, &has_lock);
    bool waits = outcome.failure == SKIP_THREAD_SILENT && ending->can_wait;
    if (!has_lock)
        return !waits;
    if (waits || atomic_exchange(&finished, true)) {
        lock_release(&lock);
        return !waits;
    }
    outcome.signal = ending->signal;
    bool has_leaks = write_last_report(outcome, ending->interrupted);
    if (has_leaks && options.mode == MODE_LEAKS && exit_token == 0 && options.exit_code != 0)
        ending->status = (int)options.exit_code;
    return true;
}

void report_before_exec(const struct launch *launch)
{
    static const void *volatile rooted[3]; /* the library's own frames are no roots */
    bool has_nothing = !ending_is_ours() || (depot_is_all_inherited() && stats.hidden_blocks == 0);
    if (!has_nothing && !finished) {
        bool has_lock = false;
        struct outcome outcome = enter(&(struct ending){0}, &has_lock);
        outcome.is_before_exec = true;
        if (has_lock) {
            rooted[0] = launch->path, rooted[1] = launch->arguments,
            rooted[2] = launch->environment;
            write_last_report(outcome, NULL);
            rooted[0] = rooted[1] = rooted[2] = NULL;
        }
    }
    roll_note_executing(launch, has_nothing ? WIRE_NOTHING_TO_CHECK : 0);
}

bool report_leaks_so_far(void)
{
    struct program_wishes program = program_hooks_ask();
    if (program.is_turned_off)
        return false;
    lock_acquire(&lock);
    enum skip_reason failure = findings_gather((struct check){.wants_lost = true});
    struct outcome outcome = {failure, doubt_about_check(failure),
                              .suppressions = program.suppressions};
    bool has_leaks =
        exit_token != 0 ? text_would_show_leaks(program.suppressions) : text_report(&outcome);
    end_report();
    return has_leaks;
}

bool report_answer(uint64_t token, unsigned wishes, const ucontext_t *interrupted)
{
    if (!lock_try(&lock))
        return false;
    bool wants_vitals = wishes & WIRE_WISH_VITALS;
    bool answers = (wants_vitals ? channel_is_allowed() : collector_probe() == SKIP_NONE) &&
                   channel_connect(token);
    if (answers && wants_vitals) {
        channel_send_vitals();
    } else if (answers) {
        enum skip_reason failure =
            findings_gather((struct check){.wants_lost = true,
                                           .wants_reachable = wishes & WIRE_WISH_REACHABLE,
                                           .wants_peak = wishes & WIRE_WISH_PEAK,
                                           .wants_history = true,
                                           .interrupted = interrupted});
        channel_send(&(struct outcome){failure, .doubt = doubt_about_check(failure)});
    }
    findings_clear();
    lock_release(&lock);
    return answers;
}

static NOINLINE void hand_over(const struct group *group,
                               void (*found)(const struct leak_group *group, void *context),
                               void *context)
{
    uint32_t frames[STACK_DEPTH];
    void *addresses[STACK_DEPTH];
    size_t depth = depot_read(group->stack, frames);
    for (size_t i = 0; i < depth; i++)
        addresses[i] = (void *)site_at(frames[i])->address;
    enum leak_kind kind = group->kind == WIRE_DIRECT ? LEAK_DIRECT : LEAK_INDIRECT;
    found(&(struct leak_group){kind, group->blocks, group->bytes, addresses, depth}, context);
}

enum skip_reason leak_check_each(void (*found)(const struct leak_group *group, void *context),
                                 void *context)
{
    static void *volatile rooted_context; /* the library's own frames are no roots */
    lock_acquire(&lock);
    rooted_context = context;
    enum skip_reason failure = findings_gather((struct check){.wants_lost = true});
    context = rooted_context;
    rooted_context = NULL;
    size_t first = copies.count;
    for (size_t i = 0; failure == SKIP_NONE && i < findings_count(); i++)
        failure = vector_append(&copies, findings_at(i), 1) ? SKIP_NONE : SKIP_NO_MEMORY;
    size_t end = failure == SKIP_NONE ? copies.count : first;
    readers_of_copies++;
    end_report();

    for (size_t i = first; i < end; i++)
        hand_over(vector_at(&copies, i), found, context);

    lock_acquire(&lock);
    if (--readers_of_copies == 0)
        vector_clear(&copies);
    lock_release(&lock);
    return failure;
}

void report_after_fork(void)
{
    lock = (struct lock){0};
    finished = false;
}
