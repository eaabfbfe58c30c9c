/* Runs in the stop signal's handler. */
#include "roots/calls/first_argument.h"

#include "os/arch/context.h"
#include "os/readable.h"
#include "roots/calls/transfer.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/syscall.h>

/* The thread may since have made the same call from the same place, on another descriptor. It has
 * not if it never slept again, except once for a file system to give up the request. */
static bool sighting_tells(const struct call_site *site, long number,
                           const struct call_sighting *sighting)
{
    if (!call_was_sighted(site, sighting) || sighting->number != number || sighting->sleeps == 0)
        return false;
    uint64_t since = sighting->sleeps_at_stop - sighting->sleeps;
    return since == 0 || (since == 1 && call_waits_on_file(number, sighting->arguments));
}

static bool is_stream_with_buffer(uintptr_t word, uintptr_t buffer)
{
    enum { MAGIC = 0xfbad, SIZE = sizeof(struct _IO_FILE) };
    const FILE *stream = (const FILE *)word;
    return word % sizeof word == 0 && readable_length(word, SIZE) == SIZE &&
           (unsigned)stream->_flags >> 16 == MAGIC &&
           range_contains(
               (struct range){(uintptr_t)stream->_IO_buf_base, (uintptr_t)stream->_IO_buf_end},
               buffer);
}

static bool find_stream_in(struct range words, struct call_site *site)
{
    for (const uintptr_t *word = (uintptr_t *)words.start; word < (uintptr_t *)words.end; word++) {
        if (is_stream_with_buffer(*word, site->arguments[1])) {
            site->arguments[0] = (uintptr_t)((const FILE *)*word)->_fileno;
            return true;
        }
    }
    return false;
}

/* stdio's calls pass no wrapper, and from glibc 2.41 their code does not tell either. Their buffer
 * belongs to a stream, to which a register or one of the last frames points. */
static bool stream_tells(struct call_site *site, long number, const ucontext_t *context)
{
    enum { FRAMES_OF_STDIO = 256 };
    uintptr_t top = site->stack_pointer;
    return (number == SYS_read || number == SYS_write) &&
           (find_stream_in(arch_general_registers(context), site) ||
            find_stream_in((struct range){top, top + readable_length(top, FRAMES_OF_STDIO)}, site));
}

/* These calls ignore their folder if the path is absolute. */
static bool folder_is_ignored(struct call_site *site, long number)
{
    static const short numbers[] = {SYS_openat,     SYS_newfstatat, SYS_statx,     SYS_faccessat,
                                    SYS_faccessat2, SYS_readlinkat, SYS_mkdirat,   SYS_mknodat,
                                    SYS_unlinkat,   SYS_renameat,   SYS_renameat2, SYS_linkat,
                                    SYS_fchmodat,   SYS_fchownat,   SYS_utimensat};
    const char *path = (const char *)site->arguments[1];
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (numbers[i] == number && address_is_readable((uintptr_t)path) && *path == '/') {
            site->arguments[0] = (uintptr_t)AT_FDCWD;
            return true;
        }
    }
    return false;
}

bool first_argument_recover(struct call_site *site, long number, const struct call_note *note,
                            const struct call_sighting *sighting, const ucontext_t *context)
{
    uintptr_t first = note ? note->first : 0;
    bool is_known = note || arch_decode_first_argument(site, context, &first);
    bool is_sighted = sighting_tells(site, number, sighting);
    if (!is_known && !is_sighted)
        return stream_tells(site, number, context) || folder_is_ignored(site, number);
    site->arguments[0] = is_sighted ? sighting->arguments[0] : first;
    /* An int's upper half may hold anything. */
    return !is_known || (uint32_t)first == (uint32_t)site->arguments[0];
}
