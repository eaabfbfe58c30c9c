/* Text in the manner of LeakSanitizer, so that eyes and scripts trained on it carry over. */
#include "cli/text.h"
#include "cli/format/conclusion.h"
#include "cli/format/format.h"

#define RED "\033[1;31m"
#define GREEN "\033[1;32m"
#define YELLOW "\033[1;33m"
#define BLUE "\033[1;34m"
#define PLAIN "\033[0m"

struct page {
    FILE *out;
    bool coloured;
    enum subject subject;
};

static void heading(const struct page *page, const char *colour, const char *text)
{
    fputs(page->coloured ? colour : "", page->out);
    text_print(page->out, "%s", text);
    fputs(page->coloured ? PLAIN "\n" : "\n", page->out);
}

static void print_place(FILE *out, const struct frame *frame)
{
    if (frame->function)
        text_print(out, " in %s", frame->function);
    if (frame->file && frame->line)
        text_print(out, " %s:%u", frame->file, frame->line);
    else if (frame->module)
        text_print(out, " (%s+0x%" PRIx64 ")", frame->module, frame->offset);
    else
        fputs(" (<unknown module>)", out);
    fputs(frame->inlined ? " (inlined)\n" : "\n", out);
}

static void print_word(FILE *out, const struct word *word)
{
    text_line(out, "    %s", word_describe(word));
    for (size_t i = 0; i < word->stack->depth; i++) {
        fputs(i == 0 ? "      its frame is" : "      called", out);
        print_place(out, word->stack->frames[i]);
    }
}

static void print_chain(FILE *out, const struct group *group)
{
    text_line(out, "  held by %s", group->root);
    for (guint i = 0; i < group->chain->len; i++) {
        const struct link *link = &g_array_index(group->chain, struct link, i);
        const struct frame *site = stack_call_site(link->stack);
        if (link->word)
            print_word(out, link->word);
        fprintf(out, "    -> " AMOUNT_FORMAT "%s", AMOUNT_ARGUMENTS(link->amount),
                site ? " allocated" : "\n");
        if (site)
            print_place(out, site);
    }
}

static void print_remedy(FILE *out, const struct group *group)
{
    const struct frame *site = stack_call_site(group->stack);
    if (site && site->module) {
        text_print(out, "  allocated by %s", text_file_name(site->module));
        print_place(out, site);
    }
    text_line(out, "  cure: %s", conclusion_cure(group) ?: "none is known");
}

static void print_group(const struct page *page, const struct group *group)
{
    static const char *const nouns[KIND_COUNT] = {
        "Direct leak", "Indirect leak", "Reclaimed leak", "Reachable memory", "Hidden memory",
    };
    const struct stack *stack = group->stack;
    g_autofree char *title = g_strdup_printf(
        "%s %s %s" AMOUNT_FORMAT "%s:", nouns[group->kind],
        page->subject == SUBJECT_GROWTH ? "grew by" : "of", group->estimated ? "about " : "",
        AMOUNT_ARGUMENTS(group->amount), stack->depth > 0 ? " allocated from" : "");
    heading(page, group->kind == KIND_REACHABLE ? GREEN : BLUE, title);
    for (size_t i = 0; i < stack->depth; i++) {
        fprintf(page->out, "    #%zu 0x%" PRIx64, i, stack->frames[i]->offset);
        print_place(page->out, stack->frames[i]);
    }
    if (stack->depth == 0)
        text_line(page->out, "    %s", group_stackless_label(group));
    if (group->chain)
        print_chain(page->out, group);
    if (group->kind == KIND_HIDDEN)
        print_remedy(page->out, group);
    fputc('\n', page->out);
}

static void print_banner(const struct page *page, const struct group *first)
{
    static const char *const findings[SECTION_COUNT] = {
        [SECTION_LEAKS] = "ERROR: cgc: detected memory leaks",
        [SECTION_HIDDEN] = "ERROR: cgc: detected hidden blocks",
        [SECTION_REACHABLE] = "cgc: reachable memory",
    };
    bool growth = page->subject == SUBJECT_GROWTH;
    g_autofree char *title = process_title(first->process);
    g_autofree char *banner =
        g_strdup_printf("==%d==%s in %s", first->process->pid,
                        growth ? "cgc: growth" : findings[group_section(first)], title);
    fputs("=================================================================\n", page->out);
    heading(page, growth || first->kind == KIND_REACHABLE ? GREEN : RED, banner);
    fputc('\n', page->out);
}

static int by_process(const void *left, const void *right)
{
    const struct group *a = *(struct group *const *)left, *b = *(struct group *const *)right;
    return (int)a->process->order - (int)b->process->order;
}

static void print_groups(const struct page *page, const struct report *report)
{
    g_autoptr(GPtrArray) groups = g_ptr_array_copy(report->groups, NULL, NULL);
    g_ptr_array_sort(groups, by_process); /* it is stable */
    const struct process *current = NULL;
    for (guint i = 0; i < groups->len; i++) {
        const struct group *group = groups->pdata[i];
        if (group_section(group) == SECTION_KNOWN)
            continue;
        if (group->process != current)
            print_banner(page, group);
        current = group->process;
        print_group(page, group);
    }
}

void format_text(FILE *out, const struct report *report, bool coloured)
{
    static const char *const colours[] = {
        [VERDICT_CLEAN] = GREEN, [VERDICT_FAULTY] = RED, [VERDICT_INCONCLUSIVE] = YELLOW};
    struct page page = {out, coloured, report->subject};
    print_groups(&page, report);
    g_autoptr(GPtrArray) notes = conclusion_notes(report);
    for (guint i = 0; i < notes->len; i++)
        heading(&page, YELLOW, notes->pdata[i]);
    g_autoptr(GPtrArray) lines = conclusion_of(report);
    for (guint i = 0; i + 1 < lines->len; i++)
        text_line(out, "%s", (const char *)lines->pdata[i]);
    heading(&page, colours[report_verdict(report)], lines->pdata[lines->len - 1]);
}
