#include "cli/receive/stats.h"

#include "base/stats.h"
#include "cli/receive/request.h"
#include "cli/receive/stats_page.h"
#include "cli/receive/target.h"
#include "cli/text.h"
#include "collect/collector.h"
#include "inspect/vitals.h"
#include "roots/world.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>

enum { CHUNK_SIZE = 1 << 16, LONGEST_TEXT = 200 };

enum search { SEARCH_FOUND, SEARCH_ABSENT, SEARCH_DENIED };

static ssize_t copy_from(struct thread thread, uintptr_t address, void *into, size_t size)
{
    return process_vm_readv(thread.id, &(struct iovec){into, size}, 1,
                            &(struct iovec){(void *)address, size}, 1, 0);
}

static enum search search_range(struct thread thread, struct range range,
                                struct vitals_directory *found)
{
    static char chunk[CHUNK_SIZE + sizeof *found];
    for (uintptr_t start = range.start; start < range.end; start += CHUNK_SIZE) {
        ssize_t size = copy_from(thread, start, chunk, min_size(sizeof chunk, range.end - start));
        if (size < 0 && errno != EFAULT)
            return SEARCH_DENIED;
        for (ssize_t at = 0; at + (ssize_t)sizeof *found <= size; at += sizeof(void *)) {
            if (memcmp(chunk + at, VITALS_MAGIC, sizeof VITALS_MAGIC) != 0)
                continue;
            memcpy(found, chunk + at, sizeof *found);
            if ((uintptr_t)found->self == start + (uintptr_t)at)
                return SEARCH_FOUND;
        }
    }
    return SEARCH_ABSENT;
}

/* In memory, since the file may have been replaced, or lie in another mount namespace. Relocated
 * data comes last in a module, so the search goes backward and touches few pages. */
static enum search find_directory(struct thread thread, const char *library,
                                  struct vitals_directory *found)
{
    g_autofree char *maps = target_read(thread, "maps");
    g_auto(GStrv) lines = g_strsplit(maps, "\n", -1);
    enum search search = SEARCH_ABSENT;
    for (guint i = g_strv_length(lines); i-- > 0 && search == SEARCH_ABSENT;) {
        if (g_strcmp0(strchr(lines[i], '/'), library) != 0)
            continue;
        char *rest;
        struct range range = {.start = strtoull(lines[i], &rest, 16)};
        range.end = strtoull(rest + 1, &rest, 16);
        if (g_str_has_prefix(rest, " r--p") || g_str_has_prefix(rest, " rw-p"))
            search = search_range(thread, range, found);
    }
    return search;
}

static bool has_our_layout(const struct vitals_directory *theirs)
{
    const struct vitals_directory *ours = &vitals_directory;
    bool is_same = memcmp(theirs->release, ours->release, sizeof ours->release) == 0 &&
                   theirs->wire_version == ours->wire_version;
    for (size_t i = 0; i < COUNT_OF(ours->parts); i++)
        is_same &= theirs->parts[i].size == ours->parts[i].size;
    return is_same;
}

static bool is_known_reason(enum skip_reason reason)
{
    return (unsigned)reason < SKIP_REASON_COUNT;
}

/* Copies the process's variables over this one's, which the command has no other use for. */
static bool adopt_variables(struct thread thread, const struct vitals_directory *theirs)
{
    const struct vitals_directory *ours = &vitals_directory;
    for (size_t i = 0; i < COUNT_OF(ours->parts) && ours->parts[i].address; i++) {
        if (copy_from(thread, (uintptr_t)theirs->parts[i].address, ours->parts[i].address,
                      ours->parts[i].size) != (ssize_t)ours->parts[i].size)
            return false;
    }
    for (size_t i = 0; i < COUNT_OF(ours->texts) && ours->texts[i]; i++) {
        char text[LONGEST_TEXT + 1] = "";
        if (*ours->texts[i] &&
            copy_from(thread, (uintptr_t)*ours->texts[i], text, LONGEST_TEXT) < 0)
            return false;
        *ours->texts[i] = *ours->texts[i] ? text_intern(text) : NULL;
    }
    return is_known_reason(stats.stopped_by) && is_known_reason(collector_bars.stopped_by) &&
           is_known_reason(world_forbidden);
}

/* NULL if the process must be asked instead. */
static char *read_document(struct thread thread)
{
    g_autofree char *library = target_library(thread);
    if (!library)
        target_refuse(thread.pid);
    struct vitals_directory theirs;
    enum search search = find_directory(thread, library, &theirs);
    if (search == SEARCH_ABSENT)
        fail("process %d has a libcgc from before 'cgc stats', or is only just starting",
             thread.pid);
    if (search == SEARCH_DENIED || !has_our_layout(&theirs) || !adopt_variables(thread, &theirs))
        return NULL;
    char buffer[VITALS_CAPACITY];
    struct writer json = WRITER_TO_ARRAY(buffer);
    vitals_write(&json, thread.pid);
    return g_strdup(writer_string(&json));
}

static char *ask_for_document(int pid, int timeout_seconds)
{
    struct channel *channel = channel_open(report_new(SUBJECT_LEAKS), WIRE_WISH_VITALS);
    request_answer(channel, pid, timeout_seconds);
    if (!channel->vitals)
        fail("process %d has a libcgc from another release than this command", pid);
    return channel->vitals;
}

/* The library cannot tell that it is passed by. */
static void note_own_malloc(json_t *document)
{
    if (json_integer_value(json_object_get(document, "collections")) > 0)
        return;
    json_object_set_new(document, "collecting", json_false());
    json_object_set_new(document, "reason", json_string(skip_key(SKIP_OWN_MALLOC)));
    json_object_set_new(document, "explanation", json_string(skip_explanation(SKIP_OWN_MALLOC)));
}

int stats_command(int pid, int timeout_seconds, enum stats_format format, FILE *out)
{
    pid = target_resolve(pid, timeout_seconds);
    g_autoptr(GArray) threads = target_live_threads(pid);
    struct thread thread = g_array_index(threads, struct thread, 0);
    g_autofree char *text = read_document(thread) ?: ask_for_document(pid, timeout_seconds);
    json_auto_t *document = json_loads(text, 0, NULL);
    if (!json_is_object(document))
        fail("the statistics of process %d are damaged", pid);
    if (target_has_own_malloc(thread))
        note_own_malloc(document);
    g_autofree char *name = g_strchomp(target_read((struct thread){pid, pid}, "comm"));
    json_object_set_new(document, "pid", json_integer(pid));
    json_object_set_new(document, "program", json_string(text_intern(name)));
    if (format == STATS_TEXT) {
        stats_page_text(out, document);
    } else if (format == STATS_PROMETHEUS) {
        stats_page_prometheus(out, document);
    } else {
        json_dumpf(document, out, JSON_INDENT(2) | JSON_REAL_PRECISION(15));
        fputc('\n', out);
    }
    return 0;
}
