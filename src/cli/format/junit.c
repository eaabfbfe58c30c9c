/* JUnit's XML, for the test pages of CI services. Each finding is a failed case, each process that
 * could not be checked an error, and each program with neither a case that passed. */
#include "cli/format/conclusion.h"
#include "cli/format/format.h"
#include "cli/report/names.h"
#include "cli/text.h"

#include <string.h>

enum outcome { PASSED, FAILED, UNCHECKED, OUTCOME_COUNT };

struct test_case {
    enum outcome outcome;
    char *suite, *name, *message, *body;
};

static void clear_case(void *pointer)
{
    struct test_case *test = pointer;
    g_free(test->suite), g_free(test->name), g_free(test->message), g_free(test->body);
}

/* XML cannot hold control characters, even as references. */
static void write_text(FILE *out, const char *text, bool keeps_lines)
{
    g_auto(GStrv) lines = g_strsplit(text, "\n", keeps_lines ? -1 : 1);
    for (char **line = lines; *line; line++) {
        g_autofree char *printable = text_printable(*line);
        g_autofree char *escaped = g_markup_escape_text(printable, -1);
        fprintf(out, "%s%s", line > lines ? "\n" : "", escaped);
    }
}

static void write_attribute(FILE *out, const char *name, const char *value)
{
    fprintf(out, " %s=\"", name);
    write_text(out, value, false);
    fputc('"', out);
}

static void write_case(FILE *out, const struct test_case *test)
{
    const char *element = test->outcome == FAILED ? "failure" : "error";
    fputs("    <testcase", out);
    write_attribute(out, "classname", test->suite);
    write_attribute(out, "name", test->name);
    if (test->outcome == PASSED) {
        fputs("/>\n", out);
        return;
    }
    fprintf(out, ">\n      <%s", element);
    write_attribute(out, "message", test->message);
    fputc('>', out);
    write_text(out, test->body, true);
    fprintf(out, "</%s>\n    </testcase>\n", element);
}

static char *suite_of(const struct process *process)
{
    return g_strconcat("cgc.", text_file_name(process_program(process)), NULL);
}

static struct test_case failure_of(const struct finding *finding, enum subject subject,
                                   struct style style)
{
    const struct group *group = &finding->group;
    const struct frame *site = stack_site(group->stack);
    g_autofree char *details = format_details(group, style);
    g_autofree char *programs = finding_programs(finding);
    return (struct test_case){
        .outcome = FAILED,
        .suite = suite_of(finding->processes->pdata[0]),
        .name = g_strdup_printf(
            "%s %s in %s", kind_names[group->kind], group->kind == KIND_HIDDEN ? "block" : "leak",
            site ? name_shortened(frame_label(site)) : group_stackless_label(group)),
        .message = finding_title(finding, subject),
        .body = g_strconcat(details, "  seen in: ", programs, "\n", NULL),
    };
}

static struct test_case error_of(const struct process *process)
{
    g_autofree char *title = process_title(process);
    GString *body = g_string_new(NULL);
    for (guint i = 0; i < process->notes->len; i++)
        g_string_append_printf(body, "%s\n", (const char *)process->notes->pdata[i]);
    return (struct test_case){
        UNCHECKED, suite_of(process), g_strdup("unchecked process"),
        g_strdup_printf("Process %d (%s) could not be checked", process->pid, title),
        g_string_free(body, FALSE)};
}

static void add_cases(GArray *cases, const struct report *report, struct style style)
{
    g_autoptr(GHashTable) judged = g_hash_table_new(NULL, NULL); /* programs */
    g_autoptr(GPtrArray) findings = merge_findings(report);
    for (guint i = 0; i < findings->len; i++) {
        const struct finding *finding = findings->pdata[i];
        if (group_section(&finding->group) > SECTION_HIDDEN)
            break;
        for (guint j = 0; j < finding->processes->len; j++)
            g_hash_table_add(judged, (char *)process_program(finding->processes->pdata[j]));
        if (style_shows(style, finding))
            g_array_append_vals(
                cases, (struct test_case[]){failure_of(finding, report->subject, style)}, 1);
    }
    for (guint i = 0; i < report->processes->len; i++) {
        const struct process *process = report->processes->pdata[i];
        if (process->checked)
            continue;
        g_hash_table_add(judged, (char *)process_program(process));
        g_array_append_vals(cases, (struct test_case[]){error_of(process)}, 1);
    }
    if (report_verdict(report) == VERDICT_INCONCLUSIVE && cases->len == 0) {
        g_autoptr(GPtrArray) lines = conclusion_of(report);
        struct test_case test = {UNCHECKED, g_strdup("cgc"), g_strdup("verdict"),
                                 g_strdup(lines->pdata[lines->len - 1]), g_strdup("")};
        g_array_append_val(cases, test);
        return;
    }
    for (guint i = 0; i < report->processes->len; i++) {
        const struct process *process = report->processes->pdata[i];
        if (!g_hash_table_add(judged, (char *)process_program(process)))
            continue;
        struct test_case test = {PASSED, suite_of(process),
                                 .name = g_strdup(subject_names[report->subject])};
        g_array_append_val(cases, test);
    }
}

/* Services tell cases apart by their names. */
static void number_repeats(GArray *cases)
{
    g_autoptr(GHashTable) counts = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    for (guint i = 0; i < cases->len; i++) {
        struct test_case *test = &g_array_index(cases, struct test_case, i);
        char *key = g_strconcat(test->suite, "\n", test->name, NULL);
        guint count = GPOINTER_TO_UINT(g_hash_table_lookup(counts, key)) + 1;
        g_hash_table_insert(counts, key, GUINT_TO_POINTER(count));
        if (count > 1) {
            g_autofree char *name = test->name;
            test->name = g_strdup_printf("%s (%u)", name, count);
        }
    }
}

void format_junit(FILE *out, const struct report *report, struct style style)
{
    g_autoptr(GArray) cases = g_array_new(FALSE, FALSE, sizeof(struct test_case));
    g_array_set_clear_func(cases, clear_case);
    add_cases(cases, report, style);
    number_repeats(cases);
    guint counts[OUTCOME_COUNT] = {0};
    for (guint i = 0; i < cases->len; i++)
        counts[g_array_index(cases, struct test_case, i).outcome]++;
    g_autofree char *attributes = g_strdup_printf(
        "name=\"cgc %s\" tests=\"%u\" failures=\"%u\" errors=\"%u\"",
        subject_names[report->subject], cases->len, counts[FAILED], counts[UNCHECKED]);
    fprintf(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites %s>\n  <testsuite %s>\n",
            attributes, attributes);
    for (guint i = 0; i < cases->len; i++)
        write_case(out, &g_array_index(cases, struct test_case, i));
    fputs("  </testsuite>\n</testsuites>\n", out);
}
