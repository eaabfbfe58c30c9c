#include "inspect/report/report.h"

#include "base/options.h"
#include "collect/collector.h"
#include "inspect/check/findings.h"
#include "inspect/inspect.h"
#include "inspect/leak_check.h"
#include "inspect/report/channel.h"
#include "inspect/report/program_hooks.h"
#include "inspect/report/symbols.h"
#include "inspect/report/text.h"
#include "inspect/stacks/depot.h"
#include "os/clock.h"
#include "os/proc/file.h"

/* An exit from a signal handler may have interrupted the holder of a lock. */
#define EXIT_PATIENCE (10 * SECOND)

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

void report_configure(const char *channel)
{
    channel_note_user();
    if (options.mode == MODE_LEAKS)
        program_hooks_find();
    if (channel == NULL)
        return;
    exit_token = proc_take_number(&channel, 16);
    exit_wishes = *channel == ':' ? (unsigned)proc_number(channel + 1, 16) : 0;
}

static void end_report(void)
{
    symbols_release();
    findings_clear();
    lock_release(&lock);
}

static enum skip_reason gather_at_exit(struct check check, uint64_t deadline)
{
    enum skip_reason refusal;
    do {
        refusal = collector_probe();
    } while (refusal == SKIP_THREAD_SILENT && clock_now() < deadline);
    if (refusal == SKIP_NONE)
        return findings_gather(check);
    findings_gather_history();
    return refusal;
}

int report_finish(int status)
{
    bool is_owed =
        exit_token != 0 || options.mode == MODE_LEAKS || inspection.audits || inspection.samples;
    if (!is_owed || atomic_exchange(&finished, true))
        return status;
    struct program_wishes program = program_hooks_ask();
    uint64_t deadline = clock_now() + EXIT_PATIENCE;
    if (!lock_acquire_by(&lock, deadline))
        return status;
    enum skip_reason failure =
        gather_at_exit((struct check){.wants_lost = !inspection.audits && !program.is_turned_off,
                                      .wants_reachable = exit_wishes & WIRE_WISH_REACHABLE,
                                      .wants_history = true},
                       deadline);
    bool has_leaks = false;
    /* A sandbox may kill the process for a socket. */
    if (exit_token != 0 && failure != SKIP_SECCOMP && channel_connect(exit_token))
        channel_send(failure, program.suppressions);
    else
        has_leaks = text_report(failure, program.suppressions);
    end_report();
    bool fails = has_leaks && options.mode == MODE_LEAKS && exit_token == 0;
    return fails && options.exit_code != 0 ? (int)options.exit_code : status;
}

bool report_leaks_so_far(void)
{
    struct program_wishes program = program_hooks_ask();
    if (program.is_turned_off)
        return false;
    lock_acquire(&lock);
    enum skip_reason failure = findings_gather((struct check){.wants_lost = true});
    bool has_leaks = exit_token != 0 ? text_would_show_leaks(program.suppressions)
                                     : text_report(failure, program.suppressions);
    end_report();
    return has_leaks;
}

bool report_answer(uint64_t token, unsigned wishes, const ucontext_t *interrupted)
{
    if (!lock_try(&lock))
        return false;
    bool answers = collector_probe() == SKIP_NONE && channel_connect(token);
    if (answers) {
        struct check check = {true, wishes & WIRE_WISH_REACHABLE, true, interrupted};
        channel_send(findings_gather(check), NULL);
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
