/* The saved form of a report. It is written a group at a time, so memory does not grow with it. */
#include "cli/format/json.h"

#include "cli/format/conclusion.h"
#include "cli/format/format.h"
#include "cli/text.h"

#include <inttypes.h>
#include <stdlib.h>

static json_t *number(uint64_t value)
{
    return json_integer((json_int_t)min_size(value, INT64_MAX));
}

/* These two give NULL, which "o*" leaves out, for what is absent. */
static json_t *nonzero(uint64_t value)
{
    return value ? number(value) : NULL;
}

static json_t *only_true(bool value)
{
    return value ? json_true() : NULL;
}

json_t *json_of_texts(const GPtrArray *texts)
{
    json_t *array = json_array();
    for (guint i = 0; i < texts->len; i++)
        json_array_append_new(array, json_string(text_intern(texts->pdata[i])));
    return array;
}

static json_t *json_of_aliases(const char *aliases)
{
    json_t *array = json_array();
    g_auto(GStrv) names = g_strsplit(aliases, "\n", -1);
    for (char **name = names; *name; name++)
        json_array_append_new(array, json_string(*name));
    return array;
}

json_t *json_of_frame(const struct frame *frame)
{
    const char *name = frame->module ? text_file_name(frame->module) : NULL;
    return json_pack("{s:s*, s:s*, s:o*, s:s*, s:o, s:s*, s:o*, s:s*, s:o*, s:s*, s:s*}",
                     "function", frame->function, "file", frame->file, "line", nonzero(frame->line),
                     "module", name, "offset", number(frame->offset), "module_path",
                     name != frame->module ? frame->module : NULL, "inlined",
                     only_true(frame->inlined), "build_id", frame->build_id, "aliases",
                     frame->aliases ? json_of_aliases(frame->aliases) : NULL, "allocator",
                     frame->allocator, "returns",
                     frame->returns ? returns_names[frame->returns] : NULL);
}

static json_t *json_of_stack(const struct stack *stack)
{
    json_t *frames = json_array();
    for (size_t depth = 0; depth < stack->depth; depth++)
        json_array_append_new(frames, json_of_frame(stack->frames[depth]));
    return frames;
}

/* A string, since many readers round a number of more than 53 bits. */
static json_t *nonzero_address(uint64_t value)
{
    return value ? json_sprintf("0x%" PRIx64, value) : NULL;
}

static json_t *json_of_word(const struct word *word)
{
    return json_pack("{s:s, s:s*, s:o*, s:o*, s:o*, s:o*, s:o*, s:o*, s:o*, s:o, s:o}", "place",
                     place_names[word->place], "name", word->name, "thread",
                     nonzero((uint64_t)word->thread), "address", nonzero_address(word->address),
                     "base", nonzero_address(word->base), "offset",
                     word->base ? number(word->address - word->base) : NULL, "value",
                     nonzero_address(word->value), "target_offset", nonzero(word->target_offset),
                     "tagged", only_true(word->tagged), "leads_to_bytes",
                     number(word->leads_to_bytes), "stack", json_of_stack(word->stack));
}

static json_t *json_of_chain(const struct group *group)
{
    json_t *links = json_array();
    for (guint i = 0; i < group->chain->len; i++) {
        const struct link *link = &g_array_index(group->chain, struct link, i);
        json_array_append_new(links, json_pack("{s:o, s:o, s:o, s:o*}", "blocks",
                                               number(link->amount.blocks), "bytes",
                                               number(link->amount.bytes), "stack",
                                               json_of_stack(link->stack), "word",
                                               link->word ? json_of_word(link->word) : NULL));
    }
    return json_pack("{s:s, s:o}", "root", group->root, "links", links);
}

json_t *json_of_group(const struct group *group)
{
    return json_pack("{s:s, s:o, s:o, s:o*, s:o*, s:o*, s:s*, s:o*}", "kind",
                     kind_names[group->kind], "blocks", number(group->amount.blocks), "bytes",
                     number(group->amount.bytes), "pid", nonzero((uint64_t)group->process->pid),
                     "block_size", nonzero(group->block_size), "estimated",
                     only_true(group->estimated), "cure",
                     group->kind == KIND_HIDDEN ? conclusion_cure(group) : NULL, "chain",
                     group->chain ? json_of_chain(group) : NULL);
}

static json_t *json_of_process(const void *pointer)
{
    const struct process *process = pointer;
    return json_pack("{s:i, s:o, s:s*, s:b, s:o, s:o, s:o*, s:o*, s:o}", "pid", process->pid,
                     "command", json_of_texts(process->command), "mode", process->mode, "checked",
                     process->checked, "collections", number(process->collections),
                     "skipped_collections", number(process->skipped_collections), "slot_sizes",
                     only_true(process->slot_sizes), "sample_bytes", nonzero(process->sample_bytes),
                     "notes", json_of_texts(process->notes));
}

static json_t *json_of_rule(const void *pointer)
{
    const struct rule *rule = pointer;
    return json_pack("{s:s, s:o*, s:s, s:o, s:o, s:o}", "pattern", rule->pattern, "valgrind",
                     only_true(rule->is_entry), "source", rule->source, "line", number(rule->line),
                     "blocks", number(rule->matched.blocks), "bytes", number(rule->matched.bytes));
}

static void write_value(FILE *out, json_t *value, size_t flags)
{
    json_dumpf(value, out, flags);
    json_decref(value);
}

static void write_list(FILE *out, const char *key, const GPtrArray *items,
                       json_t *(*convert)(const void *))
{
    fprintf(out, ",\n \"%s\": [", key);
    for (guint i = 0; i < items->len; i++) {
        fputs(i > 0 ? ",\n  " : "\n  ", out);
        write_value(out, convert(items->pdata[i]), 0);
    }
    fputc(']', out);
}

static const char *frame_text(GHashTable *texts, const struct frame *frame)
{
    char *text = g_hash_table_lookup(texts, frame);
    if (!text) {
        json_auto_t *value = json_of_frame(frame);
        text = json_dumps(value, 0);
        g_hash_table_insert(texts, (void *)frame, text);
    }
    return text;
}

/* How groups name each other and their processes. */
struct references {
    GHashTable *ids;         /* of the groups that hold others */
    GHashTable *shared_pids; /* a set: a process can run several programs in turn */
};

static struct references references_of(const struct report *report)
{
    struct references references = {g_hash_table_new(NULL, NULL), g_hash_table_new(NULL, NULL)};
    g_autoptr(GHashTable) holders = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        g_autoptr(GList) own = group->holders ? g_hash_table_get_keys(group->holders) : NULL;
        for (const GList *holder = own; holder; holder = holder->next)
            g_hash_table_add(holders, holder->data);
    }
    for (guint i = 0; i < report->groups->len; i++) {
        if (g_hash_table_contains(holders, report->groups->pdata[i]))
            g_hash_table_insert(references.ids, report->groups->pdata[i], GUINT_TO_POINTER(i + 1));
    }
    g_autoptr(GHashTable) pids = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < report->processes->len; i++) {
        void *pid = GINT_TO_POINTER(((const struct process *)report->processes->pdata[i])->pid);
        if (!g_hash_table_add(pids, pid))
            g_hash_table_add(references.shared_pids, pid);
    }
    return references;
}

static int by_value(const void *left, const void *right)
{
    return (left > right) - (left < right);
}

static json_t *json_of_holders(const struct references *references, GHashTable *holders)
{
    g_autoptr(GList) ids = g_hash_table_get_keys(holders);
    for (GList *id = ids; id; id = id->next)
        id->data = g_hash_table_lookup(references->ids, id->data);
    ids = g_list_sort(ids, by_value);
    json_t *array = json_array();
    for (const GList *id = ids; id; id = id->next) {
        if (id->data)
            json_array_append_new(array, number((uintptr_t)id->data));
    }
    return array;
}

static json_t *with_references(const struct report *report, const struct references *references,
                               const struct group *group)
{
    json_t *object = json_of_group(group);
    guint position;
    if (g_hash_table_contains(references->shared_pids, GINT_TO_POINTER(group->process->pid)) &&
        g_ptr_array_find(report->processes, group->process, &position))
        json_object_set_new(object, "process", number(position));
    uintptr_t id = (uintptr_t)g_hash_table_lookup(references->ids, group);
    if (id)
        json_object_set_new(object, "id", number(id));
    if (group->holders)
        json_object_set_new(object, "held_by", json_of_holders(references, group->holders));
    return object;
}

static void write_section(FILE *out, const struct report *report,
                          const struct references *references, enum section section)
{
    g_autoptr(GHashTable) texts = g_hash_table_new_full(NULL, NULL, NULL, free);
    fprintf(out, ",\n \"%s\": [", section_names[section]);
    for (guint i = 0, written = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group_section(group) != section)
            continue;
        fputs(written++ > 0 ? ",\n  {" : "\n  {", out);
        write_value(out, with_references(report, references, group), JSON_EMBED);
        fputs(", \"stack\": [", out);
        for (size_t depth = 0; depth < group->stack->depth; depth++)
            fprintf(out, "%s\n    %s", depth > 0 ? "," : "",
                    frame_text(texts, group->stack->frames[depth]));
        fputs("]}", out);
    }
    fputc(']', out);
}

void format_json(FILE *out, const struct report *report, G_GNUC_UNUSED struct style style)
{
    fputc('{', out);
    write_value(out,
                json_pack("{s:i, s:s, s:s, s:o*}", "version", REPORT_VERSION, "subject",
                          subject_names[report->subject], "verdict",
                          verdict_names[report_verdict(report)], "left_out",
                          nonzero(report->left_out)),
                JSON_EMBED);
    write_list(out, "processes", report->processes, json_of_process);
    struct references references = references_of(report);
    for (int section = 0; section < SECTION_COUNT; section++) {
        if (section != SECTION_PEAK || report_total(report, section).bytes > 0)
            write_section(out, report, &references, section);
    }
    g_hash_table_unref(references.ids);
    g_hash_table_unref(references.shared_pids);
    write_list(out, "suppressions", report->rules, json_of_rule);
    fputs("}\n", out);
}
