#include "cli/receive/request.h"

#include "cli/receive/target.h"
#include "cli/text.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { RETRY_MS = 50 };

static bool status_has_signal(const char *status, const char *label)
{
    return strtoull(target_field(status, label), NULL, 16) >> (WIRE_SIGNAL - 1) & 1;
}

/* Returns why the thread may not be asked just now, or NULL if it has been asked. Everything is
 * checked anew each time, with the handler last: the process may have executed another program. */
static const char *ask(const struct channel *channel, struct thread thread)
{
    g_autofree char *library = target_library(thread);
    g_autofree char *status = target_read(thread, "status");
    if (!target_is_alive(status))
        return "its threads keep exiting";
    if (!library)
        target_refuse(thread.pid);
    if (*target_field(status, "\nState:\t") == 'T')
        fail("process %d is stopped; continue it first", thread.pid);
    if (!status_has_signal(status, "\nSigCgt:\t"))
        return "the library's signal handler is not installed";
    if (status_has_signal(status, "\nSigBlk:\t") || status_has_signal(status, "\nSigPnd:\t"))
        return "its threads do not take the library's signal";

    siginfo_t request = {.si_signo = WIRE_SIGNAL, .si_code = SI_TIMER};
    request.si_timerid = WIRE_REQUEST_TIMER_ID;
    request.si_overrun = (int)channel->wishes;
    request.si_ptr = (void *)channel->token;
    if (syscall(SYS_rt_tgsigqueueinfo, thread.pid, thread.id, WIRE_SIGNAL, &request) != 0)
        return strerror(errno);
    return NULL;
}

static void check_reach(int pid)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/ns/net", pid);
    struct stat theirs, ours;
    if (stat(path, &theirs) == 0 && stat("/proc/self/ns/net", &ours) == 0 &&
        theirs.st_ino != ours.st_ino)
        fail("process %d is in another network namespace; use 'nsenter --net --target %d cgc ...'",
             pid, pid);
}

void request_answer(struct channel *channel, int pid, int timeout_seconds)
{
    check_reach(pid);
    gint64 deadline = g_get_monotonic_time() + (gint64)timeout_seconds * G_USEC_PER_SEC;
    const char *obstacle = NULL;
    for (guint turn = 0; !channel_heard_from(channel, pid); turn++) {
        if (g_get_monotonic_time() > deadline)
            fail("process %d did not answer in %d s: %s", pid, timeout_seconds,
                 obstacle ?: "it may be out of descriptors, or barred from opening a socket");
        g_autoptr(GArray) threads = target_live_threads(pid);
        obstacle = ask(channel, g_array_index(threads, struct thread, turn % threads->len));
        channel_serve(channel, -1, RETRY_MS);
    }
    channel_finish(channel);
    if (!channel_heard_from(channel, pid))
        fail("process %d broke off before it sent its answer", pid);
}

void request_report(struct channel *channel, int pid, int timeout_seconds)
{
    pid = target_resolve(pid, timeout_seconds);
    g_autoptr(GArray) threads = target_live_threads(pid);
    bool has_own_malloc = target_has_own_malloc(g_array_index(threads, struct thread, 0));
    request_answer(channel, pid, timeout_seconds);
    if (has_own_malloc) {
        struct process *process = report_process(channel->report, pid);
        process_note(process, "it has its own malloc, whose blocks cannot be checked");
        process->checked = false;
    }
}
