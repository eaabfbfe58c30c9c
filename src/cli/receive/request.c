#include "cli/receive/request.h"

#include "cli/text.h"

#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { RETRY_MS = 50 };

struct thread {
    int pid, id;
};

static char *thread_path(struct thread thread, const char *name)
{
    return g_strdup_printf("/proc/%d/task/%d/%s", thread.pid, thread.id, name);
}

/* Empty if the thread has gone. */
static char *thread_read(struct thread thread, const char *name)
{
    g_autofree char *path = thread_path(thread, name);
    g_autoptr(GError) error = NULL;
    char *contents;
    if (g_file_get_contents(path, &contents, NULL, &error))
        return contents;
    if (error->code == G_FILE_ERROR_ACCES || error->code == G_FILE_ERROR_PERM)
        fail("cannot tell whether process %d is under cgc, since %s may not be read", thread.pid,
             path);
    return g_strdup("");
}

static const char *status_field(const char *status, const char *label)
{
    const char *line = strstr(status, label);
    return line ? line + strlen(label) : "";
}

static bool status_has_signal(const char *status, const char *label)
{
    return strtoull(status_field(status, label), NULL, 16) >> (WIRE_SIGNAL - 1) & 1;
}

static bool maps_library(struct thread thread)
{
    g_autofree char *maps = thread_read(thread, "maps");
    return g_regex_match_simple("^\\S+ r-xp .*/libcgc\\.so[.0-9]*( \\(deleted\\))?$", maps,
                                G_REGEX_MULTILINE | G_REGEX_RAW, 0);
}

static bool has_library_linked_in(struct thread thread)
{
    g_autofree char *path = thread_path(thread, "exe");
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(fd, ELF_C_READ, NULL);
    size_t names = 0;
    elf_getshdrstrndx(elf, &names);
    bool found = false;
    GElf_Shdr header;
    for (Elf_Scn *section = NULL; gelf_getshdr(section = elf_nextscn(elf, section), &header);)
        found |= g_strcmp0(elf_strptr(elf, names, header.sh_name), WIRE_SECTION) == 0;
    elf_end(elf);
    close(fd);
    return found;
}

static bool is_alive(const char *status)
{
    return !strchr("ZX", *status_field(status, "\nState:\t")); /* nor is a state that is missing */
}

/* The main thread may have exited, and then has no mappings. */
static GArray *list_live_threads(int pid)
{
    GArray *threads = g_array_new(FALSE, FALSE, sizeof(struct thread));
    g_autofree char *path = g_strdup_printf("/proc/%d/task", pid);
    g_autoptr(GDir) folder = g_dir_open(path, 0, NULL);
    for (const char *name; folder && (name = g_dir_read_name(folder));) {
        struct thread thread = {pid, (int)strtol(name, NULL, 10)};
        g_autofree char *status = thread_read(thread, "status");
        long group = strtol(status_field(status, "\nTgid:\t"), NULL, 10);
        if (group != 0 && group != pid)
            fail("%d is a thread; its process is %ld", pid, group);
        if (is_alive(status))
            g_array_append_val(threads, thread);
    }
    return threads;
}

/* Returns why the thread may not be asked just now, or NULL if it has been asked. Everything is
 * checked anew each time, with the handler last: the process may have executed another program. */
static const char *ask(const struct channel *channel, struct thread thread)
{
    bool under_cgc = maps_library(thread) || has_library_linked_in(thread);
    g_autofree char *status = thread_read(thread, "status");
    if (!is_alive(status))
        return "its threads keep exiting";
    if (!under_cgc)
        fail("process %d is not running under cgc; start it with 'cgc run' or 'cgc leaks'",
             thread.pid);
    if (*status_field(status, "\nState:\t") == 'T')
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
    if (kill(pid, 0) != 0) { /* this only tests the permission */
        if (errno == ESRCH)
            fail("there is no process %d", pid);
        fail("you may not signal process %d, and so may not check it", pid);
    }
    g_autofree char *path = g_strdup_printf("/proc/%d/ns/net", pid);
    struct stat theirs, ours;
    if (stat(path, &theirs) == 0 && stat("/proc/self/ns/net", &ours) == 0 &&
        theirs.st_ino != ours.st_ino)
        fail("process %d is in another network namespace; use 'nsenter --net --target %d cgc ...'",
             pid, pid);
}

void request_report(struct channel *channel, int pid, int timeout_seconds)
{
    check_reach(pid);
    gint64 deadline = g_get_monotonic_time() + (gint64)timeout_seconds * G_USEC_PER_SEC;
    const char *obstacle = NULL;
    for (guint turn = 0; !channel_heard_from(channel, pid); turn++) {
        if (g_get_monotonic_time() > deadline)
            fail("process %d did not answer in %d s: %s", pid, timeout_seconds,
                 obstacle ?: "it may be out of descriptors, or barred from opening a socket");
        g_autoptr(GArray) threads = list_live_threads(pid);
        if (threads->len == 0)
            fail("process %d has exited", pid);
        obstacle = ask(channel, g_array_index(threads, struct thread, turn % threads->len));
        channel_serve(channel, -1, RETRY_MS);
    }
    channel_finish(channel);
    if (!report_has_process(channel->report, pid))
        fail("process %d broke off before it sent its report", pid);
}
