#include "cli/report/report.h"

#include "cli/text.h"

#include <inttypes.h>

const char *const subject_names[] = {"leaks", "audit", "growth", NULL};
const char *const kind_names[] = {"direct", "indirect", "reclaimed", "reachable", "hidden", NULL};
const char *const section_names[] = {"leaks", "hidden", "reachable", "known", NULL};
const char *const verdict_names[] = {"clean", "faulty", "inconclusive", NULL};

static uint64_t capped_sum(uint64_t a, uint64_t b)
{
    return min_size(min_size(a, INT64_MAX) + min_size(b, INT64_MAX), INT64_MAX);
}

void amount_add(struct amount *sum, struct amount more)
{
    *sum =
        (struct amount){capped_sum(sum->blocks, more.blocks), capped_sum(sum->bytes, more.bytes)};
}

struct report *report_new(enum subject subject)
{
    struct report *report = g_new(struct report, 1);
    *report = (struct report){
        .subject = subject,
        .processes = g_ptr_array_new(),
        .groups = g_ptr_array_new(),
        .rules = g_ptr_array_new(),
        .processes_by_pid = g_hash_table_new(NULL, NULL),
    };
    return report;
}

struct process *report_add_process(struct report *report, int pid)
{
    struct process *process = g_new(struct process, 1);
    *process = (struct process){
        .pid = pid,
        .order = report->processes->len,
        .command = g_ptr_array_new(),
        .notes = g_ptr_array_new(),
        .own_rules = g_ptr_array_new(),
        .checked = true,
    };
    g_ptr_array_add(report->processes, process);
    g_hash_table_insert(report->processes_by_pid, GINT_TO_POINTER(pid), process);
    return process;
}

bool report_has_process(const struct report *report, int pid)
{
    return g_hash_table_contains(report->processes_by_pid, GINT_TO_POINTER(pid));
}

struct process *report_process(struct report *report, int pid)
{
    struct process *process = g_hash_table_lookup(report->processes_by_pid, GINT_TO_POINTER(pid));
    return process ?: report_add_process(report, pid);
}

struct group *report_add_group(struct report *report, const struct group *group)
{
    struct group *copy = g_memdup2(group, sizeof *group);
    g_ptr_array_add(report->groups, copy);
    return copy;
}

static int by_section_and_size(const void *left, const void *right)
{
    const struct group *a = *(struct group *const *)left, *b = *(struct group *const *)right;
    if (group_section(a) != group_section(b))
        return (int)group_section(a) - (int)group_section(b);
    if (a->amount.bytes != b->amount.bytes)
        return a->amount.bytes > b->amount.bytes ? -1 : 1;
    if (a->amount.blocks != b->amount.blocks)
        return a->amount.blocks > b->amount.blocks ? -1 : 1;
    return (int)a->kind - (int)b->kind;
}

void report_sort(struct report *report)
{
    g_ptr_array_sort(report->groups, by_section_and_size);
}

struct amount report_total(const struct report *report, enum section section)
{
    struct amount total = {0};
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group_section(group) == section)
            amount_add(&total, group->amount);
    }
    return total;
}

guint report_count_audited(const struct report *report)
{
    guint count = 0;
    for (guint i = 0; i < report->processes->len; i++) {
        const struct process *process = report->processes->pdata[i];
        count += g_strcmp0(process->mode, "audit") == 0 && process->collections > 0;
    }
    return count;
}

guint report_count_unchecked(const struct report *report)
{
    guint count = 0;
    for (guint i = 0; i < report->processes->len; i++) {
        const struct process *process = report->processes->pdata[i];
        count += !process->checked;
    }
    return count;
}

enum verdict report_verdict(const struct report *report)
{
    bool audit = report->subject == SUBJECT_AUDIT;
    if (report_total(report, audit ? SECTION_HIDDEN : SECTION_LEAKS).blocks > 0)
        return VERDICT_FAULTY;
    bool untested = audit && report_count_audited(report) == 0;
    return untested || report_count_unchecked(report) > 0 ? VERDICT_INCONCLUSIVE : VERDICT_CLEAN;
}

void process_note(struct process *process, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *note = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_ptr_array_add(process->notes, (char *)text_intern(note));
}

char *process_title(const struct process *process)
{
    enum { LONGEST = 160 };
    GString *title = g_string_new(process->command->len > 0 ? "" : "the program");
    for (guint i = 0; i < process->command->len; i++)
        g_string_append_printf(title, i > 0 ? " %s" : "%s",
                               (const char *)process->command->pdata[i]);
    if (g_utf8_strlen(title->str, -1) > LONGEST) {
        g_string_truncate(title,
                          (gsize)(g_utf8_offset_to_pointer(title->str, LONGEST) - title->str));
        g_string_append(title, "...");
    }
    return g_string_free(title, FALSE);
}

enum section group_section(const struct group *group)
{
    if (group->kind == KIND_REACHABLE)
        return SECTION_REACHABLE;
    if (group->kind == KIND_HIDDEN)
        return SECTION_HIDDEN;
    return group->known ? SECTION_KNOWN : SECTION_LEAKS;
}

void group_start_chain(struct group *group, const char *root)
{
    if (group->chain)
        g_array_unref(group->chain);
    group->root = root;
    group->chain = g_array_new(FALSE, FALSE, sizeof(struct link));
}

const char *group_stackless_label(const struct group *group)
{
    if (group->block_size == 0)
        return "[no stack]";
    g_autofree char *label = g_strdup_printf("[blocks of %" PRIu64 " bytes]", group->block_size);
    return text_intern(label);
}
