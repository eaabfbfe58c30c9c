/* Runs in the stop signal's handler. */
#include "roots/calls/identify.h"

#include "os/readable.h"
#include "roots/calls/blocking.h"
#include "roots/calls/first_argument.h"
#include "roots/calls/note.h"

#include <string.h>

/* Past libc's frames, and short of a signal frame, beyond which lies another call's note. */
enum { NOTE_REACH = 768 };

bool call_was_sighted(const struct call_site *site, const struct call_sighting *sighting)
{
    size_t lost = site->returned && !ARCH_CALL_KEEPS_FIRST_ARGUMENT;
    /* After a debugger or SIGSTOP, a sleep goes on under another number. */
    return sighting->number >= 0 && sighting->number != SYS_restart_syscall &&
           sighting->program_counter == site->instruction + ARCH_SYSCALL_LENGTH &&
           sighting->stack_pointer == site->stack_pointer &&
           memcmp(sighting->arguments + lost, site->arguments + lost,
                  sizeof site->arguments - lost * sizeof *site->arguments) == 0;
}

static bool is_note_of(const struct call_note *note, const struct call_site *site, long number)
{
    /* An int's upper half may hold anything. */
    bool has_other = false;
    for (size_t i = 1; i < COUNT_OF(site->arguments); i++)
        has_other |= (uint32_t)note->other == (uint32_t)site->arguments[i];
    return has_other &&
           (ARCH_CALL_KEEPS_FIRST_ARGUMENT ? (uint32_t)note->first == (uint32_t)site->arguments[0]
                                           : note->number == number);
}

static const struct call_note *find_note(const struct call_site *site, long number)
{
    uintptr_t at = align_up(site->stack_pointer, sizeof at);
    uintptr_t end = at + readable_length(at, NOTE_REACH);
    for (; at + sizeof(struct call_note) <= end; at += sizeof at) {
        const struct call_note *note = (const struct call_note *)at;
        if (note->seal == call_note_seal(note) && is_note_of(note, site, number))
            return note;
    }
    return NULL;
}

/* After a debugger or SIGSTOP, the kernel goes on with a relative sleep or a futex's wait under
 * another number, which it leaves in the register. The sleep has no flags. -1 without a note. */
static long find_restarted_call(const struct call_site *site)
{
    long number = (int)site->arguments[1] == 0 ? SYS_clock_nanosleep : SYS_futex;
    return find_note(site, number) ? number : -1;
}

/* Issuing the wrong call would be far worse than EINTR, so no source is believed against the
 * kernel's own word. */
struct call_identity call_identify(struct call_site *site, const struct call_sighting *sighting,
                                   const ucontext_t *context)
{
    long number = arch_decode_call_number(site, context);
    if (!ARCH_CALL_KEEPS_FIRST_ARGUMENT && number == SYS_restart_syscall)
        number = find_restarted_call(site);
    const struct call_note *note = find_note(site, number);
    bool sighted = call_was_sighted(site, sighting);
    if (!ARCH_CALL_KEEPS_FIRST_ARGUMENT) {
        if (blocking_call_describe(number, site->arguments).wait == WAIT_UNKNOWN ||
            !first_argument_recover(site, number, note, sighting, context))
            number = -1;
    } else if (number < 0 || (sighted && number != sighting->number)) {
        if (note == NULL)
            return (struct call_identity){sighted ? sighting->number : -1, .hearsay = true};
        number = sighted && note->number != sighting->number ? -1 : note->number;
    }
    uint64_t started_by = note && note->number == number ? note->started_by : 0;
    return (struct call_identity){number, .started_by = started_by};
}
