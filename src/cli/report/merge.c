#include "cli/report/merge.h"

#include <inttypes.h>

enum { MOST_PROGRAMS_NAMED = 3 };

/* The same source gives the same place in every program that it is built into, and the same
 * code in every copy of its file. What calls main does not tell places apart. */
static const struct stack *place_of(const struct stack *stack)
{
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    for (size_t i = 0; i < stack->depth; i++) {
        const struct frame *frame = stack->frames[i];
        struct frame place = {
            .function = frame->function, .file = frame->file, .line = frame->line};
        if (!frame->line)
            place.module = frame->build_id ?: frame->module, place.offset = frame->offset;
        g_ptr_array_add(frames, (void *)frame_intern(&place));
        if (g_strcmp0(frame->function, "main") == 0)
            break;
    }
    return stack_intern(frames);
}

/* A chain belongs to one process. */
static GBytes *key_of(const struct group *group)
{
    uint64_t key[] = {(uintptr_t)place_of(group->stack), group->kind, group->block_size,
                      (uintptr_t)group->cure, (uintptr_t)group->chain};
    return g_bytes_new(key, sizeof key);
}

static int by_importance(const void *left, const void *right)
{
    const struct group *a = &(*(struct finding *const *)left)->group;
    const struct group *b = &(*(struct finding *const *)right)->group;
    if (group_section(a) != group_section(b))
        return (int)group_section(a) - (int)group_section(b);
    if ((a->kind == KIND_INDIRECT) != (b->kind == KIND_INDIRECT))
        return a->kind == KIND_INDIRECT ? 1 : -1;
    return (a->amount.bytes < b->amount.bytes) - (a->amount.bytes > b->amount.bytes);
}

static int by_order(const void *left, const void *right)
{
    return (int)(*(struct process *const *)left)->order -
           (int)(*(struct process *const *)right)->order;
}

static void drop_repeats(GPtrArray *processes)
{
    g_ptr_array_sort(processes, by_order);
    guint kept = 1;
    for (guint i = 1; i < processes->len; i++) {
        if (processes->pdata[i] != processes->pdata[kept - 1])
            processes->pdata[kept++] = processes->pdata[i];
    }
    g_ptr_array_set_size(processes, (gint)kept);
}

static void finding_free(void *finding)
{
    g_ptr_array_unref(((struct finding *)finding)->processes);
    g_free(finding);
}

GPtrArray *merge_findings(const struct report *report)
{
    GPtrArray *findings = g_ptr_array_new_with_free_func(finding_free);
    g_autoptr(GHashTable) by_key =
        g_hash_table_new_full(g_bytes_hash, g_bytes_equal, (GDestroyNotify)g_bytes_unref, NULL);
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group_section(group) == SECTION_KNOWN)
            continue;
        g_autoptr(GBytes) key = key_of(group);
        struct finding *finding = g_hash_table_lookup(by_key, key);
        if (finding) {
            amount_add(&finding->group.amount, group->amount);
            finding->group.estimated |= group->estimated;
        } else {
            finding = g_memdup2(&(struct finding){*group, g_ptr_array_new(), 0}, sizeof *finding);
            g_hash_table_insert(by_key, g_steal_pointer(&key), finding);
            g_ptr_array_add(findings, finding);
        }
        g_ptr_array_add(finding->processes, group->process);
    }
    g_ptr_array_sort(findings, by_importance); /* it is stable */
    guint counts[SECTION_COUNT] = {0};
    for (guint i = 0; i < findings->len; i++) {
        struct finding *finding = findings->pdata[i];
        finding->rank = counts[group_section(&finding->group)]++;
        drop_repeats(finding->processes);
    }
    return findings;
}

char *finding_title(const struct finding *finding, enum subject subject)
{
    static const char *const nouns[KIND_COUNT] = {
        "Direct leak",      "Indirect leak", "Reclaimed leak",
        "Reachable memory", "Hidden memory", "Peak memory",
    };
    const struct group *group = &finding->group;
    return g_strdup_printf("%s %s %s%" PRIu64 " byte(s) in %" PRIu64 " object(s)",
                           nouns[group->kind], subject == SUBJECT_GROWTH ? "grew by" : "of",
                           group->estimated ? "about " : "", group->amount.bytes,
                           group->amount.blocks);
}

char *finding_programs(const struct finding *finding)
{
    const struct process *firsts[MOST_PROGRAMS_NAMED];
    guint counts[MOST_PROGRAMS_NAMED + 1] = {0}, named = 0;
    for (guint i = 0; i < finding->processes->len; i++) {
        const struct process *process = finding->processes->pdata[i];
        guint at = 0;
        while (at < named && process_program(firsts[at]) != process_program(process))
            at++;
        if (at == named && named < MOST_PROGRAMS_NAMED)
            firsts[named++] = process;
        counts[at]++;
    }
    GString *text = g_string_new(NULL);
    for (guint i = 0; i < named; i++) {
        g_autofree char *title = process_title(firsts[i]);
        g_string_append(text, i > 0 ? ", " : "");
        if (counts[i] > 1)
            g_string_append_printf(text, "%s (%u processes)", process_program(firsts[i]),
                                   counts[i]);
        else
            g_string_append_printf(text, "%s (process %d)", title, firsts[i]->pid);
    }
    if (counts[MOST_PROGRAMS_NAMED] > 0)
        g_string_append_printf(text, " and %u more process(es)", counts[MOST_PROGRAMS_NAMED]);
    return g_string_free(text, FALSE);
}
