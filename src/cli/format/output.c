#include "cli/format/output.h"

#include "cli/format/conclusion.h"
#include "cli/text.h"
#include "os/output.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct output {
    const char *path;
    FILE *file; /* NULL if each process gets its own */
    bool named; /* not a standard stream */
    enum format format;
    enum colouring colouring;
};

static char *expand_path(const char *pattern, int pid)
{
    char buffer[2 * PATH_MAX]; /* what is cut to this, the kernel refuses as too long */
    struct writer path = WRITER_TO_ARRAY(buffer);
    output_expand_path(&path, pattern, pid);
    return g_strdup(writer_string(&path));
}

static FILE *create(const char *path)
{
    FILE *file = fopen(path, "we");
    if (!file)
        fail("cannot write %s: %s", path, strerror(errno));
    return file;
}

static enum format format_by_name(const char *path)
{
    static const char *const endings[] = {".txt", ".json", ".html", ".folded", ".supp", NULL};
    int position = text_position(strrchr(path, '.'), endings);
    return position < 0 ? FORMAT_TEXT : (enum format)position;
}

/* Opening /dev/stdout anew would truncate what the program has written to it. */
static FILE *standard_stream(const char *path, FILE *otherwise)
{
    if (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0)
        return stdout;
    if (strcmp(path, "/dev/stderr") == 0)
        return stderr;
    return *path ? NULL : otherwise;
}

struct output *output_prepare(const char *path, FILE *otherwise, enum format format,
                              enum colouring colouring)
{
    FILE *stream = standard_stream(path, otherwise);
    struct output output = {path, stream, !stream,
                            format == FORMAT_BY_NAME ? format_by_name(path) : format, colouring};
    g_autofree char *first = expand_path(path, 1);
    g_autofree char *second = expand_path(path, 2);
    g_autofree char *folder = g_path_get_dirname(first);
    if (!stream && strcmp(first, second) == 0)
        output.file = create(first);
    else if (!stream && access(folder, W_OK) != 0)
        fail("cannot write %s: %s", path, strerror(errno));
    return g_memdup2(&output, sizeof output);
}

static bool wants_colour(enum colouring colouring, FILE *file)
{
    if (colouring != COLOUR_AUTO)
        return colouring == COLOUR_ALWAYS;
    return isatty(fileno(file)) && !*(getenv("NO_COLOR") ?: "") &&
           g_strcmp0(getenv("TERM"), "dumb") != 0;
}

static void write_file(const struct output *output, FILE *file, const struct report *report)
{
    static void (*const writers[])(FILE *, const struct report *) = {
        [FORMAT_JSON] = format_json,
        [FORMAT_HTML] = format_html,
        [FORMAT_FOLDED] = format_folded,
        [FORMAT_SUPPRESSIONS] = format_suppressions,
    };
    if (output->format == FORMAT_TEXT)
        format_text(file, report, wants_colour(output->colouring, file));
    else
        writers[output->format](file, report);
    bool written = fflush(file) == 0 && !ferror(file) && (!output->named || fclose(file) == 0);
    if (!written && file != stderr) /* where the failure could not be told either */
        fail("cannot write %s: %s", output->named ? output->path : "the report", strerror(errno));
}

static void write_each_process(const struct output *output, const struct report *report)
{
    g_autoptr(GPtrArray) parts = g_ptr_array_new();
    for (guint i = 0; i < report->processes->len; i++) {
        struct report *part = report_new(report->subject);
        part->rules = report->rules;
        g_ptr_array_add(part->processes, report->processes->pdata[i]);
        g_ptr_array_add(parts, part);
    }
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        const struct report *part = parts->pdata[group->process->order];
        g_ptr_array_add(part->groups, group);
    }
    for (guint i = 0; i < parts->len; i++) {
        const struct process *process = report->processes->pdata[i];
        g_autofree char *path = expand_path(output->path, process->pid);
        write_file(output, create(path), parts->pdata[i]);
    }
}

void output_write(const struct output *output, struct report *report)
{
    report_sort(report);
    if (output->file)
        write_file(output, output->file, report);
    else
        write_each_process(output, report);
    if (report_verdict(report) == VERDICT_INCONCLUSIVE &&
        (output->named || output->format != FORMAT_TEXT)) {
        g_autoptr(GPtrArray) notes = conclusion_notes(report);
        for (guint i = 0; i < notes->len; i++)
            warn_user("%s", (const char *)notes->pdata[i]);
        warn_user("the report is inconclusive");
    }
}
