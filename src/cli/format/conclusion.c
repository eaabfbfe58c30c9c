#include "cli/format/conclusion.h"

#include "cli/text.h"

#include <string.h>

#define add_line(lines, ...) g_ptr_array_add(lines, g_strdup_printf(__VA_ARGS__))

GPtrArray *conclusion_notes(const struct report *report)
{
    GPtrArray *lines = g_ptr_array_new_with_free_func(g_free);
    for (guint i = 0; i < report->processes->len; i++) {
        const struct process *process = report->processes->pdata[i];
        g_autofree char *title = process_title(process);
        for (guint j = 0; j < process->notes->len; j++)
            add_line(lines, "Process %d (%s): %s", process->pid, title,
                     (const char *)process->notes->pdata[j]);
    }
    return lines;
}

const char *conclusion_cure(const struct group *group)
{
    if (group->cure)
        return group->cure;
    const struct frame *site = stack_call_site(group->stack);
    if (!site || !site->module)
        return NULL;
    g_autofree char *rule = g_strconcat("keep=", text_file_name(site->module), NULL);
    return text_intern(rule);
}

static void add_rules(GPtrArray *lines, const struct report *report, bool used)
{
    const char *heading = used ? "Suppressions used:" : "Suppressions that matched nothing:";
    for (guint i = 0; i < report->rules->len; i++) {
        const struct rule *rule = report->rules->pdata[i];
        if ((rule->matched.blocks > 0) != used)
            continue;
        if (heading)
            add_line(lines, "%s", g_steal_pointer(&heading));
        if (used)
            add_line(lines, "    %s (%s:%u): " AMOUNT_FORMAT, rule_title(rule), rule->source,
                     rule->line, AMOUNT_ARGUMENTS(rule->matched));
        else
            add_line(lines, "    %s (%s:%u)", rule_title(rule), rule->source, rule->line);
    }
}

static void add_caveats(GPtrArray *lines, const struct report *report)
{
    bool estimated = false, stackless = false, slot_sizes = false;
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        estimated |= group->estimated;
        stackless |= group->stack->depth == 0 && group->block_size != 0;
        slot_sizes |= group->process->slot_sizes && !group->estimated;
    }
    if (estimated)
        add_line(lines, "Figures marked \"about\" are scaled up from samples.");
    if (slot_sizes)
        add_line(lines, "Sizes are those of the slots, which round up what the program asked for.");
    if (stackless)
        add_line(lines,
                 "For stacks, start the program with 'cgc run --sample 512K' or 'cgc leaks'.");
}

static void conclude_leaks(GPtrArray *lines, const struct report *report)
{
    struct amount leaked = report_total(report, SECTION_LEAKS),
                  known = report_total(report, SECTION_KNOWN);
    struct amount reachable = report_total(report, SECTION_REACHABLE);
    guint unchecked = report_count_unchecked(report);
    if (reachable.blocks > 0)
        add_line(lines, "Still reachable: " AMOUNT_FORMAT ".", AMOUNT_ARGUMENTS(reachable));
    if (known.blocks > 0)
        add_line(lines, "Known from the baseline, and not shown: " AMOUNT_FORMAT ".",
                 AMOUNT_ARGUMENTS(known));
    if (leaked.blocks > 0)
        add_line(lines, "SUMMARY: cgc: %" PRIu64 " byte(s) leaked in %" PRIu64 " allocation(s).",
                 AMOUNT_ARGUMENTS(leaked));
    else if (unchecked > 0)
        add_line(lines, "SUMMARY: cgc: inconclusive: %u process(es) could not be checked.",
                 unchecked);
    else
        add_line(lines, "SUMMARY: cgc: no %sleaks found.", known.blocks > 0 ? "new " : "");
}

static void conclude_growth(GPtrArray *lines, const struct report *report)
{
    struct amount leaked = report_total(report, SECTION_LEAKS),
                  reachable = report_total(report, SECTION_REACHABLE);
    if (report->groups->len == 0)
        add_line(lines, "SUMMARY: cgc: nothing grew.");
    else
        add_line(lines,
                 "SUMMARY: cgc: leaks grew by " AMOUNT_FORMAT ", reachable memory by " AMOUNT_FORMAT
                 ".",
                 AMOUNT_ARGUMENTS(leaked), AMOUNT_ARGUMENTS(reachable));
}

static int by_text(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

/* Only the finest alignment is needed, and it sorts first. */
static char *join_cures(GPtrArray *cures)
{
    g_ptr_array_sort(cures, by_text);
    GString *joined = g_string_new(NULL);
    for (guint i = 0; i < cures->len; i++) {
        const char *cure = cures->pdata[i];
        bool needless = i > 0 && (cure == cures->pdata[i - 1] || g_str_has_prefix(cure, "align="));
        if (!needless)
            g_string_append_printf(joined, i > 0 ? ",%s" : "%s", cure);
    }
    return g_string_free(joined, FALSE);
}

static void conclude_unsafe(GPtrArray *lines, const struct report *report)
{
    g_autoptr(GPtrArray) cures = g_ptr_array_new();
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        const char *cure = group->kind == KIND_HIDDEN ? conclusion_cure(group) : NULL;
        g_auto(GStrv) items = g_strsplit(cure ?: "", ",", -1);
        for (char **item = items; *item; item++)
            g_ptr_array_add(cures, (char *)text_intern(*item));
    }
    g_autofree char *joined = join_cures(cures);
    if (*joined)
        add_line(lines,
                 "Audit again with CGC_OPTIONS=%s, and if that is clean, always run with it.",
                 joined);
    add_line(lines,
             "VERDICT: not safe to collect: %" PRIu64
             " hidden block(s) would have been reclaimed while in use.",
             report_total(report, SECTION_HIDDEN).blocks);
}

static void conclude_audit(GPtrArray *lines, const struct report *report)
{
    uint64_t collections = 0, skipped = 0;
    for (guint i = 0; i < report->processes->len; i++) {
        const struct process *process = report->processes->pdata[i];
        collections += process->collections, skipped += process->skipped_collections;
    }
    guint audited = report_count_audited(report);
    add_line(lines,
             "%" PRIu64 " collection(s) ran and %" PRIu64
             " were skipped; %u of %u process(es) were audited.",
             collections, skipped, audited, report->processes->len);
    guint unchecked = report_count_unchecked(report);
    if (report_verdict(report) == VERDICT_FAULTY) {
        conclude_unsafe(lines, report);
    } else if (unchecked > 0) {
        add_line(lines, "VERDICT: inconclusive: %u process(es) could not be checked.", unchecked);
    } else if (audited == 0 && collections > 0) {
        add_line(lines, "VERDICT: inconclusive: the process is not in audit mode.");
    } else if (audited == 0) {
        add_line(lines, "VERDICT: inconclusive: no collection ran, so nothing was tested%s.",
                 skipped > 0 ? "" : "; give the program more work, or use --collect-every 4K");
    } else {
        add_line(lines, "A clean audit covers only what this run exercised: other inputs may take "
                        "paths that hide pointers.");
        add_line(lines, "VERDICT: clean: no hidden blocks; this run was safe to collect.");
    }
}

GPtrArray *conclusion_of(const struct report *report)
{
    GPtrArray *lines = g_ptr_array_new_with_free_func(g_free);
    if (report->subject == SUBJECT_AUDIT) {
        conclude_audit(lines, report);
        return lines;
    }
    add_rules(lines, report, true);
    add_rules(lines, report, false);
    add_caveats(lines, report);
    if (report->subject == SUBJECT_GROWTH)
        conclude_growth(lines, report);
    else
        conclude_leaks(lines, report);
    return lines;
}
