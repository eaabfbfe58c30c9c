#include "cli/format/output.h"

#include "cli/format/conclusion.h"
#include "cli/text.h"
#include "os/output.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

static const struct {
    void (*write)(FILE *out, const struct report *report, struct style style);
    const char *endings[2];
} formats[] = {
    [FORMAT_TEXT] = {format_text, {".txt"}},
    [FORMAT_JSON] = {format_json, {".json"}},
    [FORMAT_HTML] = {format_html, {".html"}},
    [FORMAT_FOLDED] = {format_folded, {".folded"}},
    [FORMAT_SUPPRESSIONS] = {format_suppressions, {".supp"}},
    [FORMAT_PPROF] = {format_pprof, {".pprof", ".pb.gz"}},
    [FORMAT_SARIF] = {format_sarif, {".sarif", ".sarif.json"}},
    [FORMAT_JUNIT] = {format_junit, {".xml"}},
};

struct job {
    const struct report *report;
    enum format format;
    struct style style;
};

/* From the last, since ".sarif.json" also ends in ".json". */
int output_format_by_name(const char *path)
{
    for (int format = COUNT_OF(formats); format-- > 0;) {
        const char *const *endings = formats[format].endings;
        if (g_str_has_suffix(path, endings[0]) ||
            (endings[1] && g_str_has_suffix(path, endings[1])))
            return format;
    }
    return -1;
}

static const struct output *output_at(const struct outputs *outputs, guint index)
{
    return &g_array_index(outputs->list, struct output, index);
}

bool outputs_include(const struct outputs *outputs, enum format format)
{
    for (guint i = 0; i < outputs->list->len; i++) {
        if (output_at(outputs, i)->format == (int)format)
            return true;
    }
    return false;
}

static const char *expand_path(const char *pattern, int pid)
{
    char buffer[2 * PATH_MAX]; /* what is cut to this, the kernel refuses as too long */
    struct writer path = WRITER_TO_ARRAY(buffer);
    output_expand_path(&path, pattern, pid);
    return g_intern_string(writer_string(&path));
}

static bool is_for_each_process(const struct output *output)
{
    return expand_path(output->path, 1) != expand_path(output->path, 2);
}

static FILE *stream_of(const struct outputs *outputs, const struct output *output)
{
    if (strcmp(output->path, "-") == 0 || strcmp(output->path, "/dev/stdout") == 0)
        return stdout;
    if (strcmp(output->path, "/dev/stderr") == 0)
        return stderr;
    return *output->path ? NULL : outputs->usual;
}

void outputs_check(const struct outputs *outputs)
{
    for (guint i = 0; i < outputs->list->len; i++) {
        const struct output *output = output_at(outputs, i);
        FILE *stream = stream_of(outputs, output);
        if (!stream)
            file_check(expand_path(output->path, 1));
        else if (output->format == FORMAT_PPROF && isatty(fileno(stream)))
            fail("a pprof profile is not text; name a file for it with --output");
    }
}

static void write_job(FILE *out, const void *context)
{
    const struct job *job = context;
    formats[job->format].write(out, job->report, job->style);
}

static bool is_input(const struct outputs *outputs, const char *path)
{
    for (guint i = 0; i < outputs->inputs->len; i++) {
        if (file_is_same(path, outputs->inputs->pdata[i]))
            return true;
    }
    return false;
}

static void write_file(const struct outputs *outputs, const char *path, const struct job *job)
{
    if (!report_is_whole(job->report) && is_input(outputs, path))
        warn_user("%s is left as it was, since not every process was checked", path);
    else
        file_write(path, write_job, job);
}

static void write_each_process(const struct outputs *outputs, const char *pattern, struct job job)
{
    const struct report *report = job.report;
    g_autoptr(GHashTable) parts = g_hash_table_new(NULL, NULL); /* by pid */
    for (guint i = 0; i < report->processes->len; i++) {
        struct process *process = report->processes->pdata[i];
        struct report *part = g_hash_table_lookup(parts, GINT_TO_POINTER(process->pid));
        if (!part) {
            part = report_new(report->subject);
            part->rules = report->rules;
            g_hash_table_insert(parts, GINT_TO_POINTER(process->pid), part);
        }
        g_ptr_array_add(part->processes, process);
    }
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        const struct report *part =
            g_hash_table_lookup(parts, GINT_TO_POINTER(group->process->pid));
        g_ptr_array_add(part->groups, group);
    }
    g_autoptr(GList) pids = g_hash_table_get_keys(parts);
    for (const GList *pid = pids; pid; pid = pid->next) {
        job.report = g_hash_table_lookup(parts, pid->data);
        write_file(outputs, expand_path(pattern, GPOINTER_TO_INT(pid->data)), &job);
    }
}

static struct report without_kinds(const struct report *report, unsigned kinds)
{
    struct report rest = *report;
    rest.groups = g_ptr_array_new();
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        if (!(kinds & 1U << group->kind))
            g_ptr_array_add(rest.groups, group);
    }
    return rest;
}

static void write_stream(FILE *stream, file_writer *writer, const void *context)
{
    writer(stream, context);
    /* A failure of standard error could not be told either. */
    if ((fflush(stream) != 0 || ferror(stream)) && stream != stderr)
        fail("cannot write the report: %s", strerror(errno));
}

void outputs_write_one(const struct outputs *outputs, guint index, int pid, file_writer *writer,
                       const void *context)
{
    const struct output *output = output_at(outputs, index);
    FILE *stream = stream_of(outputs, output);
    if (stream)
        write_stream(stream, writer, context);
    else
        file_write(expand_path(output->path, pid), writer, context);
}

void outputs_write(const struct outputs *outputs, struct report *report)
{
    signal(SIGXFSZ, SIG_IGN); /* so that a limit on the size of files is an error like any other */
    report_sort(report);
    struct report asked_for = without_kinds(report, outputs->profile_kinds);
    bool was_told = false;
    for (guint i = 0; i < outputs->list->len; i++) {
        const struct output *output = output_at(outputs, i);
        struct job job = {output->format == FORMAT_PPROF ? report : &asked_for, output->format,
                          outputs->style};
        FILE *stream = stream_of(outputs, output);
        if (stream)
            write_stream(stream, write_job, &job);
        else if (is_for_each_process(output))
            write_each_process(outputs, output->path, job);
        else
            write_file(outputs, expand_path(output->path, 0), &job);
        was_told |= stream && output->format == FORMAT_TEXT;
    }
    g_ptr_array_unref(asked_for.groups);
    if (report_verdict(report) == VERDICT_INCONCLUSIVE && !was_told) {
        g_autoptr(GPtrArray) notes = conclusion_notes(report);
        for (guint i = 0; i < notes->len; i++)
            warn_user("%s", (const char *)notes->pdata[i]);
        warn_user("the report is inconclusive");
    }
}
