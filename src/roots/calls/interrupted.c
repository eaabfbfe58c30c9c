/* Runs in the stop signal's handler.
 *
 * A call that the signal ended goes on in a trampoline, which has a record of the call's number,
 * deadline and progress. So only the first interruption of a call has to work those out. */
#include "roots/calls/interrupted.h"

#include "os/clock.h"
#include "os/lock.h"
#include "os/syscall.h"
#include "roots/calls/identify.h"
#include "roots/calls/own_signal.h"
#include "roots/calls/timeout.h"
#include "roots/calls/transfer.h"
#include "roots/stop_signal.h"

#include <errno.h>
#include <string.h>

struct interruption {
    int thread;
    const struct call_sighting *sighting;
    ucontext_t *context;
    struct call_site site;
};

/* The signal mask that the thread will have after the handler. */
static uint64_t *thread_mask(ucontext_t *context)
{
    return (uint64_t *)&context->uc_sigmask;
}

static uint64_t stop_time(const struct interruption *stop)
{
    return stop->sighting->stopped_at ? stop->sighting->stopped_at : clock_now();
}

/* True if one of the program's own signals ends the call, which then keeps its result. */
static bool yield_to_own_signal(struct interruption *stop, uint64_t call_mask, bool restartable)
{
    if (!own_signal_claim(stop->thread, *thread_mask(stop->context) | call_mask, restartable))
        return false;
    arch_end_call(stop->context, &stop->site, stop->site.returned ? stop->site.value : -EINTR);
    return true;
}

/* From 2.41, glibc's signal cancels only a thread that is in its own stub, which the trampoline is
 * not. Once the call has ended, glibc notices by itself. */
static bool yield_to_cancellation(struct interruption *stop, uintptr_t instruction)
{
    if (!arch_call_is_cancelled(instruction, stop->site.stack_pointer))
        return false;
    arch_end_call(stop->context, &stop->site, stop->site.returned ? stop->site.value : -EINTR);
    return true;
}

/* The call itself would start a socket's timeout afresh. And once bytes have moved, any handler
 * must end it, whereas a new call that has moved none would be restarted. */
static bool waits_in_poll(const struct call_record *record)
{
    return blocking_call_is_on_descriptor(record->call) &&
           (record->deadline != NO_DEADLINE || record->frame.done != 0);
}

static void enter_trampoline(struct interruption *stop, struct call_record *record)
{
    struct resume_frame *frame = &record->frame;
    bool has_time = timeout_update(record);
    /* Looking ready is not enough for some sockets, so the call itself may be what overran. */
    bool overran = !has_time && stop->site.instruction == (uintptr_t)arch_resume_call &&
                   stop->site.value == -EINTR;
    if (!waits_in_poll(record)) {
        arch_issue_call(stop->context, arch_resume_call, frame->number, frame->issued);
    } else if (overran) {
        arch_end_call(stop->context, &stop->site, frame->timeout_result);
    } else {
        uintptr_t limit = record->deadline == NO_DEADLINE ? 0 : (uintptr_t)&record->time_left;
        uintptr_t wait[6] = {(uintptr_t)&record->socket, 1, limit};
        arch_issue_call(stop->context, arch_resume_wait, SYS_ppoll, wait);
    }
}

/* `moved` bytes were transferred before the interruption. */
static void go_on(struct interruption *stop, struct call_record *record, size_t moved)
{
    record->frame.done += moved;
    if (moved == 0 || transfer_skip_done(record)) {
        enter_trampoline(stop, record);
        return;
    }
    struct call_site last = {.instruction = (uintptr_t)arch_resume_call};
    arch_end_call(stop->context, &last, 0);
}

static size_t bytes_moved(const struct call_site *site)
{
    return site->returned && site->value > 0 ? (size_t)site->value : 0;
}

static void resume_first_time(struct interruption *stop)
{
    struct call_site *site = &stop->site;
    size_t moved = bytes_moved(site);
    if (moved == 0 && site->value != -EINTR)
        return;
    struct call_identity identity = call_identify(site, stop->sighting, stop->context);
    struct blocking_call call = blocking_call_describe(identity.number, site->arguments);
    if (call.wait == WAIT_UNKNOWN ||
        (moved != 0 && !transfer_was_cut_short(identity, site->arguments, moved)))
        return;
    uint64_t call_mask = blocking_call_mask(call, site->arguments);
    if (yield_to_own_signal(stop, call_mask, false) ||
        yield_to_cancellation(stop, site->instruction))
        return;
    struct call_record *record =
        call_record_claim(stop->thread, site->stack_pointer, stop->context);
    if (record == NULL)
        return;

    struct resume_frame *frame = &record->frame;
    memcpy(frame->arguments, site->arguments, sizeof frame->arguments);
    memcpy(frame->issued, site->arguments, sizeof frame->issued);
    frame->return_address = site->instruction + ARCH_SYSCALL_LENGTH;
    frame->number = identity.number;
    /* What the call blocks must not slip in before it is issued again. */
    frame->mask = *thread_mask(stop->context);
    frame->restores_mask = call_mask & ~frame->mask;
    *thread_mask(stop->context) |= call_mask;
    record->call = call;
    timeout_begin(record, moved ? 0 : identity.started_by, stop_time(stop));
    go_on(stop, record, moved);
}

/* A file system starts an interrupted request from the beginning, so one that takes longer than
 * the time between two stops would never end. Collections are skipped until it has. */
static void shield_file_request(struct interruption *stop, struct call_record *record)
{
    struct resume_frame *frame = &record->frame;
    if (stop->site.value == -EINTR && call_waits_on_file(frame->number, frame->arguments)) {
        frame->restores_mask = true;
        *thread_mask(stop->context) |= STOP_SIGNAL_BIT;
    }
}

static void resume_again(struct interruption *stop)
{
    const struct call_site *site = &stop->site;
    struct call_record *record = (struct call_record *)arch_resume_frame(stop->context);
    struct resume_frame *frame = &record->frame;
    size_t moved = site->instruction == (uintptr_t)arch_resume_call ? bytes_moved(site) : 0;
    struct call_identity identity = {.number = frame->number};
    if (moved != 0 ? !transfer_was_cut_short(identity, frame->arguments, frame->done + moved)
                   : site->returned && site->value != -EINTR)
        return;
    if (yield_to_own_signal(stop, 0, false) ||
        yield_to_cancellation(stop, frame->return_address - ARCH_SYSCALL_LENGTH))
        return;
    shield_file_request(stop, record);
    if (moved != 0) /* a socket's timeout is for a wait without progress */
        timeout_begin(record, 0, stop_time(stop));
    go_on(stop, record, moved);
}

/* The kernel has arranged to restart the call: after SIGSTOP, or as our handler asks. The program's
 * may ask otherwise. A call that is merely about to be made looks the same, so it must be one that
 * may fail with EINTR, and that brings no mask of its own. */
static void review_restart(struct interruption *stop)
{
    const struct call_site *site = &stop->site;
    struct blocking_call call = blocking_call_describe(site->value, site->arguments);
    bool brings_mask = call.mask != 0 && site->arguments[call.mask - 1] != 0;
    if (call.wait == WAIT_UNKNOWN || call.wait == WAIT_FILE || brings_mask || call.seldom_waits)
        return;
    if (site->value == SYS_openat && !call_was_sighted(site, stop->sighting))
        return;
    if (!blocking_call_is_on_descriptor(call) || descriptor_may_block((int)site->arguments[0]))
        yield_to_own_signal(stop, 0, true);
}

void interrupted_call_resume(int thread, const struct call_sighting *sighting, ucontext_t *context)
{
    struct interruption stop = {.thread = thread, .sighting = sighting, .context = context};
    if (!arch_find_call_site(context, &stop.site))
        return;
    if (arch_is_resume_site(stop.site.instruction))
        resume_again(&stop);
    else if (stop.site.returned)
        resume_first_time(&stop);
    else
        review_restart(&stop);
}
