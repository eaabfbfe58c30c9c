/* Runs in the snapshot, on the helper's stack: without TLS, and with every lock held for good. */
#include "collect/snapshot/child.h"

#include "collect/mark/mark.h"
#include "collect/mark/rescan.h"
#include "collect/mark/root_copy.h"
#include "collect/registry/judgement.h"
#include "collect/registry/registry.h"
#include "collect/snapshot/verdict.h"
#include "heap/span_pool.h"
#include "os/arch/context.h"
#include "os/clock.h"
#include "os/syscall.h"
#include "roots/survey.h"

#include <linux/close_range.h>
#include <signal.h>
#include <sys/prctl.h>

#define SOLO_SLICE (100 * MICROSECOND)
#define TEAM_SLICE (16 * MILLISECOND) /* each starts the markers anew */

static _Noreturn void end(void)
{
    for (;;)
        os_syscall(SYS_exit_group, 0);
}

/* Memory under MADV_DONTFORK is missing. That is no crash for the kernel to log. */
static void on_fault(int signal, siginfo_t *details, void *context)
{
    (void)signal, (void)details, (void)context;
    verdict()->was_wiped = true;
    end();
}

static void detach(void)
{
    os_syscall(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
    os_syscall(SYS_prctl, PR_SET_DUMPABLE, 0);
    os_syscall(SYS_prctl, PR_SET_NAME, "cgc-snapshot");
    os_syscall(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE);
    os_syscall(SYS_setpgid, 0, 0); /* or stopping the group would send the program SIGCHLD */
    EACH_MAPPING (mapping, ALL_ADDRESSES) { /* they keep files from being sealed or run */
        if (mapping->entry.shared && !mapping->is_ours)
            os_syscall(SYS_munmap, mapping->entry.range.start, range_size(mapping->entry.range));
    }
    struct arch_signal_action action = {on_fault, SA_SIGINFO | ARCH_SA_RESTORER, arch_signal_return,
                                        0};
    uint64_t faults = 1 << (SIGSEGV - 1) | 1 << (SIGBUS - 1);
    os_syscall(SYS_rt_sigaction, SIGSEGV, &action, NULL, sizeof faults);
    os_syscall(SYS_rt_sigaction, SIGBUS, &action, NULL, sizeof faults);
    os_syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &faults, NULL, sizeof faults);
}

/* One processor is left to the program, except while it waits. */
static void drain(size_t processors)
{
    size_t usual = max_size(processors - 1, 1);
    uint64_t deadline, slice_end;
    do {
        slice_end = clock_now() + (usual > 1 ? TEAM_SLICE : SOLO_SLICE);
        deadline = max_size(verdict()->awaited_until, slice_end);
        mark_status.processors = deadline > slice_end ? processors : usual;
    } while (!mark_drain(deadline));
    mark_status.processors = usual;
}

/* Whatever it writes to an inherited page is copied first. So it marks on fresh ones. */
static void renew_marks(void)
{
    uint64_t start = clock_now();
    span_pool_renew_marks();
    verdict()->renewal_time = clock_now() - start;
}

static void mark_everything(void)
{
    size_t processors = mark_status.processors;
    renew_marks();
    uint64_t time_before = clock_processor_time();
    if (range_size(root_copy_words()) > 0)
        marker_push(&lead_marker, root_copy_words());
    registry_mark_tables();
    drain(processors);
    if (mark_plan.overflowed) /* roots may have been dropped, and only the heap can be gone over */
        mark_note_failure(SKIP_NO_MEMORY);
    for (size_t page = mark_plan.blocks_are_roots; page != 0; drain(processors))
        rescan_queue_some(&page);
    mark_finish();
    verdict()->processor_time = clock_processor_time() - time_before;
}

static void judge(void)
{
    verdict()->needs_pause = !judgement_make();
    verdict()->counts = lead_marker.counts;
    verdict()->ran_in_parallel = mark_status.ran_in_parallel;
    mark_bins();
    if (!verdict()->needs_pause)
        verdict_write();
}

static void confirm(void)
{
    enum review review = judgement_review();
    mark_bins();
    verdict()->needs_pause = review == REVIEW_NEEDS_PAUSE;
    verdict()->has_pardoned = review == REVIEW_REACHED_DUE_BLOCK || verdict_find_doubtful() != 0;
}

void child_run(bool confirms)
{
    detach();
    verdict()->was_wiped = !root_copy_witnesses_agree();
    if (verdict()->was_wiped)
        end();
    mark_everything();
    if (confirms)
        confirm();
    else
        judge();
    verdict()->is_complete = mark_status.failure == SKIP_NONE;
    end();
}
