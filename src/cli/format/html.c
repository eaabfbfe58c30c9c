/* page.html with the report's data in it. The page's script makes every element, as text. */
#include "cli/format/conclusion.h"
#include "cli/format/format.h"
#include "cli/format/json.h"
#include "cli/report/names.h"
#include "cli/text.h"

#include <string.h>

static const char page[] =
#include "page.html.inc"
    ;

/* With no "<" in the data, nothing in it can end its script element. */
static int write_escaped(const char *text, size_t length, void *out)
{
    for (size_t i = 0; i < length; i++) {
        if (text[i] == '<')
            fputs("\\u003c", out);
        else
            fputc(text[i], out);
    }
    return 0;
}

static void write_value(FILE *out, json_t *value, size_t flags)
{
    json_dump_callback(value, write_escaped, out, JSON_COMPACT | flags);
    json_decref(value);
}

/* Groups name frames by their place in one array, which keeps a large page small. */
struct frame_table {
    GHashTable *numbers;
    json_t *frames;
    bool full_names;
};

static json_t *shown_frame(const struct frame *frame, bool full_names)
{
    struct frame shown = *frame;
    shown.build_id = shown.aliases = shown.allocator = NULL, shown.returns = RETURNS_UNKNOWN;
    json_t *object = json_of_frame(&shown);
    if (frame->function && !full_names && name_shortened(frame->function) != frame->function)
        json_object_set_new(object, "short", json_string(name_shortened(frame->function)));
    if (frame_is_runtime(frame))
        json_object_set_new(object, "runtime", json_true());
    return object;
}

static json_t *number_frame(const struct frame_table *table, const struct frame *frame)
{
    void *number;
    if (!g_hash_table_lookup_extended(table->numbers, frame, NULL, &number)) {
        number = (void *)json_array_size(table->frames);
        g_hash_table_insert(table->numbers, (void *)frame, number);
        json_array_append_new(table->frames, shown_frame(frame, table->full_names));
    }
    return json_integer((json_int_t)(uintptr_t)number);
}

/* The page shows only the call site of each block in a chain, and a line for each word. */
static void reduce_links(const struct frame_table *table, const GArray *chain, json_t *links)
{
    for (guint i = 0; i < chain->len; i++) {
        const struct link *link = &g_array_index(chain, struct link, i);
        const struct frame *site = stack_site(link->stack);
        json_t *shown = json_array_get(links, i);
        json_object_del(shown, "stack");
        if (site)
            json_object_set_new(shown, "site", number_frame(table, site));
        if (link->word)
            json_object_set_new(shown, "word", json_string(word_describe(link->word)));
        if (link->word && link->word->stack->depth > 0)
            json_object_set_new(shown, "frame", number_frame(table, link->word->stack->frames[0]));
    }
}

static json_t *row_of(const struct frame_table *table, const struct finding *finding)
{
    const struct group *group = &finding->group;
    json_t *row = json_of_group(group), *stack = json_array();
    for (size_t depth = 0; depth < group->stack->depth; depth++)
        json_array_append_new(stack, number_frame(table, group->stack->frames[depth]));
    json_object_set_new(row, "stack", stack);
    if (group->chain)
        reduce_links(table, group->chain, json_object_get(json_object_get(row, "chain"), "links"));
    g_autofree char *programs = finding_programs(finding);
    json_object_set_new(row, "programs", json_string(programs));
    json_object_set_new(row, "processes", json_integer(finding->processes->len));
    if (group->stack->depth > 0)
        json_object_set_new(row, "site", json_integer((json_int_t)stack_site_depth(group->stack)));
    else
        json_object_set_new(row, "label", json_string(group_stackless_label(group)));
    return row;
}

static json_t *heading_of(const struct report *report)
{
    g_autoptr(GPtrArray) lines = conclusion_notes(report);
    g_ptr_array_extend_and_steal(lines, conclusion_of(report));
    const GPtrArray *processes = report->processes;
    g_autofree char *title =
        processes->len > 0 ? process_title(processes->pdata[processes->len - 1]) : NULL;
    return json_pack("{s:s, s:s, s:s, s:o}", "subject", subject_names[report->subject], "verdict",
                     verdict_names[report_verdict(report)], "title", title ?: "the program",
                     "lines", json_of_texts(lines));
}

static void write_data(FILE *out, const struct report *report, struct style style)
{
    g_autoptr(GHashTable) numbers = g_hash_table_new(NULL, NULL);
    struct frame_table table = {numbers, json_array(), style.full_names};
    fputc('{', out);
    write_value(out, heading_of(report), JSON_EMBED);
    fputs(",\"groups\":[", out);
    g_autoptr(GPtrArray) findings = merge_findings(report);
    for (guint i = 0; i < findings->len; i++) {
        fputs(i > 0 ? ",\n" : "\n", out);
        write_value(out, row_of(&table, findings->pdata[i]), 0);
    }
    fputs("],\n\"frames\":", out);
    write_value(out, table.frames, 0);
    fputc('}', out);
}

void format_html(FILE *out, const struct report *report, struct style style)
{
    static const char marker[] = "@DATA@";
    const char *place = strstr(page, marker);
    fwrite(page, 1, (size_t)(place - page), out);
    write_data(out, report, style);
    fputs(place + strlen(marker), out);
}
