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

json_t *json_of_frame(const struct frame *frame)
{
    const char *name = frame->module ? text_file_name(frame->module) : NULL;
    return json_pack("{s:s*, s:s*, s:o*, s:s*, s:o, s:s*, s:o*}", "function", frame->function,
                     "file", frame->file, "line", nonzero(frame->line), "module", name, "offset",
                     number(frame->offset), "module_path",
                     name != frame->module ? frame->module : NULL, "inlined",
                     only_true(frame->inlined));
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
    return json_pack("{s:i, s:o, s:s*, s:b, s:o, s:o, s:o*, s:o}", "pid", process->pid, "command",
                     json_of_texts(process->command), "mode", process->mode, "checked",
                     process->checked, "collections", number(process->collections),
                     "skipped_collections", number(process->skipped_collections), "slot_sizes",
                     only_true(process->slot_sizes), "notes", json_of_texts(process->notes));
}

static json_t *json_of_rule(const void *pointer)
{
    const struct rule *rule = pointer;
    return json_pack("{s:s, s:s, s:o, s:o, s:o}", "pattern", rule->pattern, "source", rule->source,
                     "line", number(rule->line), "blocks", number(rule->matched.blocks), "bytes",
                     number(rule->matched.bytes));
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

static void write_section(FILE *out, const struct report *report, enum section section)
{
    g_autoptr(GHashTable) texts = g_hash_table_new_full(NULL, NULL, NULL, free);
    fprintf(out, ",\n \"%s\": [", section_names[section]);
    for (guint i = 0, written = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group_section(group) != section)
            continue;
        fputs(written++ > 0 ? ",\n  {" : "\n  {", out);
        write_value(out, json_of_group(group), JSON_EMBED);
        fputs(", \"stack\": [", out);
        for (size_t depth = 0; depth < group->stack->depth; depth++)
            fprintf(out, "%s\n    %s", depth > 0 ? "," : "",
                    frame_text(texts, group->stack->frames[depth]));
        fputs("]}", out);
    }
    fputc(']', out);
}

void format_json(FILE *out, const struct report *report)
{
    fputc('{', out);
    write_value(out,
                json_pack("{s:i, s:s, s:s}", "version", REPORT_VERSION, "subject",
                          subject_names[report->subject], "verdict",
                          verdict_names[report_verdict(report)]),
                JSON_EMBED);
    write_list(out, "processes", report->processes, json_of_process);
    for (int section = 0; section < SECTION_COUNT; section++)
        write_section(out, report, section);
    write_list(out, "suppressions", report->rules, json_of_rule);
    fputs("}\n", out);
}
