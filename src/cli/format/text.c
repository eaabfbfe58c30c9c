/* Text in the manner of LeakSanitizer, so that eyes and scripts trained on it carry over. */
#include "cli/text.h"
#include "cli/format/conclusion.h"
#include "cli/format/format.h"
#include "cli/report/names.h"

#include <stdlib.h>
#include <unistd.h>

#define RED "\033[1;31m"
#define GREEN "\033[1;32m"
#define YELLOW "\033[1;33m"
#define BLUE "\033[1;34m"
#define PLAIN "\033[0m"

struct page {
    FILE *out;
    bool coloured, full_names;
};

static void heading(const struct page *page, const char *colour, const char *text)
{
    fputs(page->coloured ? colour : "", page->out);
    text_print(page->out, "%s", text);
    fputs(page->coloured ? PLAIN "\n" : "\n", page->out);
}

static void print_place(const struct page *page, const struct frame *frame)
{
    FILE *out = page->out;
    if (frame->function)
        text_print(out, " in %s",
                   page->full_names ? frame->function : name_shortened(frame->function));
    if (frame->file && frame->line)
        text_print(out, " %s:%u", frame->file, frame->line);
    else if (frame->module)
        text_print(out, " (%s+0x%" PRIx64 ")", frame->module, frame->offset);
    else
        fputs(" (<unknown module>)", out);
    fputs(frame->inlined ? " (inlined)\n" : "\n", out);
}

static void print_word(const struct page *page, const struct word *word)
{
    FILE *out = page->out;
    text_line(out, "    %s", word_describe(word));
    for (size_t i = 0; i < word->stack->depth; i++) {
        fputs(i == 0 ? "      its frame is" : "      called", out);
        print_place(page, word->stack->frames[i]);
    }
}

static void print_chain(const struct page *page, const struct group *group)
{
    FILE *out = page->out;
    text_line(out, "  held by %s", group->root);
    for (guint i = 0; i < group->chain->len; i++) {
        const struct link *link = &g_array_index(group->chain, struct link, i);
        const struct frame *site = stack_site(link->stack);
        if (link->word)
            print_word(page, link->word);
        fprintf(out, "    -> " AMOUNT_FORMAT "%s", AMOUNT_ARGUMENTS(link->amount),
                site ? " allocated" : "\n");
        if (site)
            print_place(page, site);
    }
}

static void print_remedy(const struct page *page, const struct group *group)
{
    FILE *out = page->out;
    const struct frame *site = stack_call_site(group->stack);
    if (site && site->module) {
        text_print(out, "  allocated by %s", text_file_name(site->module));
        print_place(page, site);
    }
    text_line(out, "  cure: %s", conclusion_cure(group) ?: "none is known");
}

static void print_details(const struct page *page, const struct group *group)
{
    const struct stack *stack = group->stack;
    for (size_t i = 0; i < stack->depth; i++) {
        fprintf(page->out, "    #%zu 0x%" PRIx64, i, stack->frames[i]->offset);
        print_place(page, stack->frames[i]);
    }
    if (stack->depth == 0)
        text_line(page->out, "    %s", group_stackless_label(group));
    if (group->chain)
        print_chain(page, group);
    if (group->kind == KIND_HIDDEN)
        print_remedy(page, group);
}

char *format_details(const struct group *group, struct style style)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (out)
        print_details(&(struct page){out, false, style.full_names}, group);
    if (!out || ferror(out) || fclose(out) != 0)
        fail_for_memory();
    return text;
}

static void print_finding(const struct page *page, const struct finding *finding,
                          enum subject subject, bool names_programs)
{
    const struct group *group = &finding->group;
    g_autofree char *amount = finding_title(finding, subject);
    g_autofree char *title =
        g_strconcat(amount, group->stack->depth > 0 ? " allocated from:" : ":", NULL);
    heading(page, group->kind == KIND_REACHABLE || group->kind == KIND_PEAK ? GREEN : BLUE, title);
    print_details(page, group);
    if (names_programs) {
        g_autofree char *programs = finding_programs(finding);
        text_line(page->out, "  seen in: %s", programs);
    }
    fputc('\n', page->out);
}

static void print_banner(const struct page *page, const struct group *first, enum subject subject,
                         guint process_count)
{
    static const char *const findings[SECTION_COUNT] = {
        [SECTION_LEAKS] = "ERROR: cgc: detected memory leaks",
        [SECTION_HIDDEN] = "ERROR: cgc: detected hidden blocks",
        [SECTION_REACHABLE] = "cgc: reachable memory",
        [SECTION_PEAK] = "cgc: peak memory",
    };
    bool growth = subject == SUBJECT_GROWTH,
         is_error = !growth && group_section(first) < SECTION_REACHABLE;
    g_autofree char *title = process_count > 1 ? g_strdup_printf("%u processes", process_count)
                                               : process_title(first->process);
    g_autofree char *banner =
        g_strdup_printf("==%d==%s in %s", first->process->pid,
                        growth ? "cgc: growth" : findings[group_section(first)], title);
    fputs("=================================================================\n", page->out);
    heading(page, is_error ? RED : GREEN, banner);
    fputc('\n', page->out);
}

/* Those that have findings. */
static guint count_processes(const GPtrArray *findings, bool first_section_only)
{
    g_autoptr(GHashTable) processes = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < findings->len; i++) {
        const struct finding *finding = findings->pdata[i];
        if (first_section_only && finding->rank != i)
            break;
        for (guint j = 0; j < finding->processes->len; j++)
            g_hash_table_add(processes, finding->processes->pdata[j]);
    }
    return g_hash_table_size(processes);
}

static void print_findings(const struct page *page, const struct report *report, struct style style)
{
    g_autoptr(GPtrArray) findings = merge_findings(report);
    bool names_programs = count_processes(findings, false) > 1;
    struct amount omitted = {0};
    for (guint i = 0; i < findings->len; i++) {
        const struct finding *finding = findings->pdata[i];
        if (i == 0)
            print_banner(page, &finding->group, report->subject, count_processes(findings, true));
        if (style_shows(style, finding)) {
            print_finding(page, finding, report->subject, names_programs);
            continue;
        }
        amount_add(&omitted, finding->group.amount);
        if (i + 1 == findings->len || ((const struct finding *)findings->pdata[i + 1])->rank == 0) {
            fprintf(page->out,
                    "... and %u more stack(s), with " AMOUNT_FORMAT "; --top 0 shows all.\n\n",
                    finding->rank + 1 - (guint)style.top, AMOUNT_ARGUMENTS(omitted));
            omitted = (struct amount){0};
        }
    }
}

static bool wants_colour(enum colouring colouring, FILE *file)
{
    if (colouring != COLOUR_AUTO)
        return colouring == COLOUR_ALWAYS;
    return isatty(fileno(file)) && !*(getenv("NO_COLOR") ?: "") &&
           g_strcmp0(getenv("TERM"), "dumb") != 0;
}

void format_text(FILE *out, const struct report *report, struct style style)
{
    static const char *const colours[] = {
        [VERDICT_CLEAN] = GREEN, [VERDICT_FAULTY] = RED, [VERDICT_INCONCLUSIVE] = YELLOW};
    struct page page = {out, wants_colour(style.colouring, out), style.full_names};
    style.top = style.top == TOP_UNSET ? TOP_OF_TEXT : style.top;
    print_findings(&page, report, style);
    if (report->left_out > 0)
        fprintf(out, "Left out by --only or --skip: %" PRIu64 " process(es).\n", report->left_out);
    g_autoptr(GPtrArray) notes = conclusion_notes(report);
    for (guint i = 0; i < notes->len; i++)
        heading(&page, YELLOW, notes->pdata[i]);
    g_autoptr(GPtrArray) lines = conclusion_of(report);
    for (guint i = 0; i + 1 < lines->len; i++)
        text_line(out, "%s", (const char *)lines->pdata[i]);
    heading(&page, colours[report_verdict(report)], lines->pdata[lines->len - 1]);
}
