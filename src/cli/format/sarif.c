/* SARIF 2.1.0, for the services that mark findings in the source. */
#include "cli/format/conclusion.h"
#include "cli/format/format.h"
#include "cli/report/names.h"
#include "cli/text.h"

#include <jansson.h>
#include <string.h>

static const struct {
    enum kind kind;
    const char *id, *level, *meaning;
} rules[] = {
    {KIND_DIRECT, "direct-leak", "error", "Nothing points to this memory, and it was never freed."},
    {KIND_INDIRECT, "indirect-leak", "warning", "Only leaked memory points to this memory."},
    {KIND_RECLAIMED, "reclaimed-leak", "error",
     "This memory was leaked, and a collection reclaimed it."},
    {KIND_HIDDEN, "hidden-block", "error",
     "This memory was in use while no visible pointer led to it."},
};

static const char source_root[] = "%SRCROOT%";

static bool is_below(const char *path, const char *folder)
{
    return path && g_str_has_prefix(path, folder);
}

/* `root` ends in a slash. */
static json_t *artifact_of(const char *path, const char *root)
{
    const char *rest = is_below(path, root) ? path + strlen(root) : path;
    g_autofree char *escaped = g_uri_escape_string(rest, "/", FALSE);
    if (g_path_is_absolute(rest))
        return json_pack("{s:s+}", "uri", "file://", escaped);
    return json_pack("{s:s, s:s*}", "uri", escaped, "uriBaseId", rest != path ? source_root : NULL);
}

static json_t *location_of(const struct frame *frame, const char *root)
{
    bool has_line = frame->file && frame->line;
    const char *path = has_line ? frame->file : frame->module;
    json_t *region = has_line ? json_pack("{s:I}", "startLine", (json_int_t)frame->line) : NULL;
    json_t *physical = path ? json_pack("{s:o, s:o*}", "artifactLocation", artifact_of(path, root),
                                        "region", region)
                            : NULL;
    return json_pack("{s:o*, s:[{s:s, s:s}]}", "physicalLocation", physical, "logicalLocations",
                     "fullyQualifiedName", frame_label(frame), "kind", "function");
}

/* A service can mark only the project's own source. */
static const struct frame *frame_to_mark(const struct stack *stack, const char *root)
{
    for (size_t i = stack_site_depth(stack); i < stack->depth; i++) {
        if (is_below(stack->frames[i]->file, root) && !frame_is_runtime(stack->frames[i]))
            return stack->frames[i];
    }
    return stack_site(stack);
}

/* As for a baseline, the functions up to main: they outlast edits that move lines. */
static json_t *fingerprint_of(const struct group *group)
{
    g_autoptr(GString) text = g_string_new(kind_names[group->kind]);
    for (size_t i = 0; i < group->stack->depth; i++) {
        const struct frame *frame = group->stack->frames[i];
        g_string_append_printf(text, "\n%s",
                               frame->function ?: text_file_name(frame->module ?: ""));
        if (g_strcmp0(frame->function, "main") == 0)
            break;
    }
    g_autofree char *digest = g_compute_checksum_for_string(G_CHECKSUM_SHA256, text->str, -1);
    return json_pack("{s:s}", "functions/v1", digest);
}

/* In a message, brackets would make a link, and braces a placeholder. */
static json_t *message_of(const char *text)
{
    g_autoptr(GString) escaped = g_string_new(text);
    g_string_replace(escaped, "[", "\\[", 0);
    g_string_replace(escaped, "]", "\\]", 0);
    g_string_replace(escaped, "{", "{{", 0);
    g_string_replace(escaped, "}", "}}", 0);
    return json_pack("{s:s}", "text", escaped->str);
}

static json_t *result_of(const struct finding *finding, size_t rule, enum subject subject,
                         const char *root)
{
    const struct group *group = &finding->group;
    const struct stack *stack = group->stack;
    const char *cure = group->kind == KIND_HIDDEN ? conclusion_cure(group) : NULL;
    g_autofree char *title = finding_title(finding, subject);
    g_autofree char *programs = finding_programs(finding);
    g_autofree char *message = g_strdup_printf(
        "%s, allocated in %s. Seen in %s.%s%s", title,
        stack->depth > 0 ? name_shortened(frame_label(stack_site(stack))) : "an unknown place",
        programs, cure ? " Cure: " : "", cure ?: "");
    json_t *result =
        json_pack("{s:s, s:i, s:s, s:o, s:o, s:{s:I, s:I}}", "ruleId", rules[rule].id, "ruleIndex",
                  (int)rule, "level", rules[rule].level, "message", message_of(message),
                  "partialFingerprints", fingerprint_of(group), "properties", "blocks",
                  (json_int_t)group->amount.blocks, "bytes", (json_int_t)group->amount.bytes);
    if (stack->depth == 0) { /* services refuse a result that has no place */
        struct frame program = {.function = group_stackless_label(group),
                                .module = process_program(group->process)};
        json_object_set_new(result, "locations", json_pack("[o]", location_of(&program, root)));
        return result;
    }
    json_t *frames = json_array();
    for (size_t i = 0; i < stack->depth; i++)
        json_array_append_new(frames, json_pack("{s:o, s:s*}", "location",
                                                location_of(stack->frames[i], root), "module",
                                                stack->frames[i]->module));
    json_object_set_new(result, "locations",
                        json_pack("[o]", location_of(frame_to_mark(stack, root), root)));
    json_object_set_new(result, "stacks", json_pack("[{s:o}]", "frames", frames));
    return result;
}

static json_t *invocation_of(const struct report *report)
{
    bool is_whole = report_is_whole(report);
    g_autoptr(GPtrArray) notes = conclusion_notes(report);
    g_autoptr(GPtrArray) lines = conclusion_of(report);
    if (report_verdict(report) == VERDICT_INCONCLUSIVE)
        g_ptr_array_add(notes, g_strdup(lines->pdata[lines->len - 1]));
    json_t *notifications = json_array();
    for (guint i = 0; i < notes->len; i++)
        json_array_append_new(notifications,
                              json_pack("{s:s, s:o}", "level", is_whole ? "note" : "error",
                                        "message", message_of(notes->pdata[i])));
    return json_pack("{s:b, s:o}", "executionSuccessful", is_whole, "toolExecutionNotifications",
                     notifications);
}

static json_t *run_of(const struct report *report, const char *root)
{
    json_t *listed = json_array();
    for (size_t i = 0; i < COUNT_OF(rules); i++)
        json_array_append_new(listed, json_pack("{s:s, s:o}", "id", rules[i].id, "shortDescription",
                                                message_of(rules[i].meaning)));
    g_autofree char *escaped = g_uri_escape_string(root, "/", FALSE);
    return json_pack("{s:{s:{s:s, s:s, s:o}}, s:{s:{s:s+}}, s:[o]}", "tool", "driver", "name",
                     "cgc", "version", CGC_VERSION, "rules", listed, "originalUriBaseIds",
                     source_root, "uri", "file://", escaped, "invocations", invocation_of(report));
}

/* A result at a time, so that memory does not grow with the report. */
void format_sarif(FILE *out, const struct report *report, struct style style)
{
    g_autofree char *folder = g_get_current_dir();
    g_autofree char *root = g_build_filename(folder, "/", NULL);
    json_auto_t *run = run_of(report, root);
    fputs(
        "{\"$schema\": \"https://json.schemastore.org/sarif-2.1.0.json\", \"version\": \"2.1.0\",\n"
        " \"runs\": [{",
        out);
    json_dumpf(run, out, JSON_EMBED);
    fputs(",\n \"results\": [", out);
    g_autoptr(GPtrArray) findings = merge_findings(report);
    for (guint i = 0, written = 0; i < findings->len; i++) {
        const struct finding *finding = findings->pdata[i];
        for (size_t rule = 0; rule < COUNT_OF(rules); rule++) {
            if (rules[rule].kind != finding->group.kind || !style_shows(style, finding))
                continue;
            json_auto_t *result = result_of(finding, rule, report->subject, root);
            fputs(written++ > 0 ? ",\n  " : "\n  ", out);
            json_dumpf(result, out, 0);
        }
    }
    fputs("]}]}\n", out);
}
