#include "cli/report/report.h"

#include "cli/text.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <string.h>

const char *const subject_names[] = {"leaks", "audit", "growth", NULL};
const char *const kind_names[] = {"direct", "indirect", "reclaimed", "reachable",
                                  "hidden", "peak",     NULL};
const char *const section_names[] = {"leaks", "hidden", "reachable", "peak", "known", NULL};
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

static bool matches_any(const GPtrArray *patterns, const char *program)
{
    for (guint i = 0; i < patterns->len; i++) {
        const char *pattern = patterns->pdata[i];
        if (fnmatch(pattern, strchr(pattern, '/') ? program : text_file_name(program), 0) == 0)
            return true;
    }
    return false;
}

/* One whose program is not known might have been any. */
static bool is_picked(const struct process *process, const GPtrArray *only, const GPtrArray *skip)
{
    const char *program = process_program(process);
    return process->command->len == 0 ||
           ((only->len == 0 || matches_any(only, program)) && !matches_any(skip, program));
}

void report_pick_programs(struct report *report, const GPtrArray *only, const GPtrArray *skip)
{
    g_autoptr(GPtrArray) processes = g_steal_pointer(&report->processes);
    g_autoptr(GPtrArray) groups = g_steal_pointer(&report->groups);
    report->processes = g_ptr_array_new(), report->groups = g_ptr_array_new();
    for (guint i = 0; i < processes->len; i++) {
        struct process *process = processes->pdata[i];
        process->order = is_picked(process, only, skip) ? report->processes->len : G_MAXUINT;
        if (process->order != G_MAXUINT)
            g_ptr_array_add(report->processes, process);
    }
    for (guint i = 0; i < groups->len; i++) {
        struct group *group = groups->pdata[i];
        if (group->process->order != G_MAXUINT)
            g_ptr_array_add(report->groups, group);
    }
    report->left_out += processes->len - report->processes->len;
    if (processes->len > 0 && report->processes->len == 0) {
        struct process *wanted = report_add_process(report, 0);
        wanted->checked = false;
        process_note(wanted, "--only and --skip leave no process; one of those that ran is %s",
                     process_program(processes->pdata[processes->len - 1]));
    }
}

void report_map_stacks(struct report *report, const struct stack *(*map)(const struct stack *))
{
    for (guint i = 0; i < report->groups->len; i++) {
        struct group *group = report->groups->pdata[i];
        group->stack = map(group->stack);
        for (guint j = 0; group->chain && j < group->chain->len; j++) {
            struct link *link = &g_array_index(group->chain, struct link, j);
            link->stack = map(link->stack);
            if (link->word)
                link->word->stack = map(link->word->stack);
        }
    }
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

bool report_is_whole(const struct report *report)
{
    return report_verdict(report) != VERDICT_INCONCLUSIVE && report_count_unchecked(report) == 0;
}

void process_note(struct process *process, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *note = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_ptr_array_add(process->notes, (char *)text_intern(note));
}

const char *process_program(const struct process *process)
{
    return process->command->len > 0 ? process->command->pdata[0] : "the program";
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
    if (group->kind == KIND_PEAK)
        return SECTION_PEAK;
    return group->known ? SECTION_KNOWN : SECTION_LEAKS;
}

bool group_is_leak(const struct group *group)
{
    return group_section(group) == SECTION_LEAKS || group_section(group) == SECTION_KNOWN;
}

void group_add_holder(struct group *group, struct group *holder)
{
    if (!group->holders)
        group->holders = g_hash_table_new(NULL, NULL);
    if (holder != group)
        g_hash_table_add(group->holders, holder);
}

void group_start_chain(struct group *group, const char *root)
{
    if (group->chain)
        g_array_unref(group->chain);
    group->root = root;
    group->chain = g_array_new(FALSE, FALSE, sizeof(struct link));
}

const char *rule_title(const struct rule *rule)
{
    g_autofree char *title = g_strdup_printf(rule->is_entry ? "{%s}" : "leak:%s", rule->pattern);
    return text_intern(title);
}

const char *group_stackless_label(const struct group *group)
{
    if (group->block_size == 0)
        return "[no stack]";
    g_autofree char *label = g_strdup_printf("[blocks of %" PRIu64 " bytes]", group->block_size);
    return text_intern(label);
}
