#include "cli/receive/target.h"

#include "cli/launch/family.h"
#include "cli/launch/program.h"
#include "cli/text.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { RETRY_MICROSECONDS = 10000 };

static char *thread_path(struct thread thread, const char *name)
{
    return g_strdup_printf("/proc/%d/task/%d/%s", thread.pid, thread.id, name);
}

char *target_read(struct thread thread, const char *name)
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

const char *target_field(const char *status, const char *label)
{
    const char *line = strstr(status, label);
    return line ? line + strlen(label) : "";
}

bool target_is_alive(const char *status)
{
    return !strchr("ZX", *target_field(status, "\nState:\t")); /* nor is a state that is missing */
}

char *target_library(struct thread thread)
{
    g_autofree char *maps = target_read(thread, "maps");
    g_autofree char *executable = thread_path(thread, "exe");
    if (program_has_library(executable))
        return g_file_read_link(executable, NULL);
    g_autoptr(GRegex) library =
        g_regex_new("^\\S+ r-xp [^/\\n]*(/(.*/)?libcgc\\.so[.0-9]*( \\(deleted\\))?)$",
                    G_REGEX_MULTILINE | G_REGEX_RAW, 0, NULL);
    g_autoptr(GMatchInfo) match = NULL;
    return g_regex_match(library, maps, 0, &match) ? g_match_info_fetch(match, 1) : NULL;
}

void target_refuse(int pid)
{
    fail("process %d is not running under cgc; start it with 'cgc run' or 'cgc leaks'", pid);
}

bool target_has_own_malloc(struct thread thread)
{
    g_autofree char *executable = thread_path(thread, "exe");
    return program_has_own_malloc(executable);
}

/* The main thread may have exited, and then has no mappings. */
static GArray *list_live_threads(int pid)
{
    GArray *threads = g_array_new(FALSE, FALSE, sizeof(struct thread));
    g_autofree char *path = g_strdup_printf("/proc/%d/task", pid);
    g_autoptr(GDir) folder = g_dir_open(path, 0, NULL);
    for (const char *name; folder && (name = g_dir_read_name(folder));) {
        struct thread thread = {pid, (int)strtol(name, NULL, 10)};
        g_autofree char *status = target_read(thread, "status");
        long group = strtol(target_field(status, "\nTgid:\t"), NULL, 10);
        if (group != 0 && group != pid)
            fail("%d is a thread; its process is %ld", pid, group);
        if (target_is_alive(status))
            g_array_append_val(threads, thread);
    }
    return threads;
}

GArray *target_live_threads(int pid)
{
    GArray *threads = list_live_threads(pid);
    if (threads->len == 0)
        fail("process %d has exited", pid);
    return threads;
}

static bool is_under_cgc(int pid)
{
    g_autoptr(GArray) threads = list_live_threads(pid);
    g_autofree char *library =
        threads->len > 0 ? target_library(g_array_index(threads, struct thread, 0)) : NULL;
    return library != NULL;
}

static bool is_command(int pid)
{
    g_autofree char *link = g_strdup_printf("/proc/%d/exe", pid);
    g_autofree char *theirs = g_file_read_link(link, NULL);
    g_autofree char *ours = g_file_read_link("/proc/self/exe", NULL);
    return theirs && (g_strcmp0(theirs, ours) == 0 || g_str_has_suffix(theirs, "/cgc") ||
                      g_str_has_suffix(theirs, "/cgc (deleted)"));
}

static void check_permission(int pid)
{
    if (kill(pid, 0) == 0) /* this sends nothing */
        return;
    if (errno == ESRCH)
        fail("there is no process %d", pid);
    fail("you may not signal process %d, and so may not check it", pid);
}

/* Its program is older than the orphans that it has adopted. 0 if there is none yet. */
static int program_of(int command)
{
    if (!is_command(command)) /* `cgc run` has become the program */
        return is_under_cgc(command) ? command : 0;
    g_autoptr(GArray) children = family_children(command);
    for (guint i = 0; i < children->len; i++) {
        if (is_under_cgc(g_array_index(children, int, i)))
            return g_array_index(children, int, i);
    }
    return 0;
}

int target_resolve(int pid, int timeout_seconds)
{
    check_permission(pid);
    if (!is_command(pid))
        return pid;
    gint64 deadline = g_get_monotonic_time() + (gint64)timeout_seconds * G_USEC_PER_SEC;
    int program;
    while ((program = program_of(pid)) == 0) {
        g_array_unref(target_live_threads(pid));
        if (g_get_monotonic_time() > deadline)
            fail("process %d is a cgc command, but runs no program under cgc", pid);
        g_usleep(RETRY_MICROSECONDS);
    }
    check_permission(program);
    return program;
}
