/* A suppression file that silences a report's leaks, and as few others as it can.
 *
 * A rule of LeakSanitizer's hides every stack that has its function, so it is written only for a
 * function that is specific to the leak. Otherwise an entry of Valgrind's spells out the frames. */
#include "cli/format/conclusion.h"
#include "cli/format/format.h"
#include "cli/report/names.h"
#include "cli/text.h"

#include <string.h>

/* Neither syntax has escapes, so a wildcard stands in for whatever would not be read back. */
static void append_name(GString *text, const char *name)
{
    for (const char *letter = name; *letter; letter++) {
        bool is_plain = g_ascii_isgraph(*letter) || (*letter == ' ' && letter > name && letter[1]);
        g_string_append_c(text, is_plain && !strchr("^$", *letter) ? *letter : '*');
    }
}

/* Lambdas share their names. */
static bool is_anonymous(const struct frame *frame)
{
    if (!frame->function)
        return true;
    const char *name = name_qualified(frame->function);
    return g_str_has_prefix(name, "operator()") || strcmp(name, "_FUN") == 0 ||
           strstr(name, "{lambda") || strstr(name, "$_");
}

static bool is_constructor(const struct frame *frame)
{
    const char *name = name_unqualified(frame->function);
    g_autofree char *twice = g_strconcat(name, "::", name, NULL);
    return g_str_has_suffix(name_qualified(frame->function), twice);
}

/* Whether it makes the block for its caller, and so for any later one. */
static bool hands_over(const struct frame *frame)
{
    return frame->returns == RETURNS_MEMORY || frame->returns == RETURNS_POINTER ||
           is_constructor(frame) || frame_is_named_like_wrapper(frame);
}

/* Line tables alone (-g1) do not show a wrapper. A report without build ids never had the types. */
static bool is_described(const struct frame *frame)
{
    return frame->returns != RETURNS_UNKNOWN || (frame->line && !frame->build_id);
}

/* The depth of main, or of a thread's function. */
static size_t outermost_depth(const struct stack *stack)
{
    size_t depth = stack->depth - 1;
    if (depth > 0 && g_strcmp0(stack->frames[depth - 1]->function, "__libc_start_main") == 0)
        depth--; /* _start, which a stripped program does not name */
    while (depth > 0 && frame_is_runtime(stack->frames[depth]))
        depth--;
    return depth;
}

static size_t specific_depth(const struct stack *stack, size_t from)
{
    for (size_t last = outermost_depth(stack); from < last; from++) {
        const struct frame *frame = stack->frames[from];
        if (!frame_is_runtime(frame) && !is_anonymous(frame) && !hands_over(frame))
            break;
    }
    return from;
}

/* Without debug information any function may be a wrapper, so an entry takes in a few callers. */
static size_t entry_depth(const struct stack *stack, size_t depth)
{
    enum { MOST_CALLERS = 3 };
    size_t last = outermost_depth(stack);
    for (int i = 0; i < MOST_CALLERS && depth < last && !is_described(stack->frames[depth]); i++)
        depth = specific_depth(stack, depth + 1);
    return depth;
}

/* The functions that the report shows to be callers of other sites: a set. */
static GHashTable *find_outer_functions(const struct report *report)
{
    GHashTable *outer = g_hash_table_new(NULL, NULL);
    g_hash_table_add(outer, (char *)text_intern("main"));
    for (guint i = 0; i < report->groups->len; i++) {
        const struct stack *stack = ((const struct group *)report->groups->pdata[i])->stack;
        size_t own = stack->depth > 0 ? specific_depth(stack, stack_site_depth(stack)) : 0;
        for (size_t depth = own + 1; depth < stack->depth; depth++) {
            if (stack->frames[depth]->function != stack->frames[own]->function)
                g_hash_table_add(outer, (char *)stack->frames[depth]->function);
        }
    }
    return outer;
}

static void append_entry_line(GString *text, const struct frame *frame)
{
    const char *module = frame->module ? text_file_name(frame->module) : NULL;
    if (is_anonymous(frame) && frame->file && frame->line) {
        append_name(g_string_append(text, "   src:"), text_file_name(frame->file));
        g_string_append_printf(text, ":%u", frame->line);
    } else if (frame->function) {
        g_autofree char *symbol = g_strndup(frame->aliases, strcspn(frame->aliases ?: "", "\n"));
        const char *name = frame->inlined ? name_unqualified(frame->function) : frame->function;
        append_name(g_string_append(text, "   fun:"), name_is_mangled(symbol) ? symbol : name);
    } else {
        append_name(g_string_append(text, module ? "   obj:*/" : "   obj:*"), module ?: "");
        /* A library has named functions at its border; a stripped program has nothing else. */
        if (module && !strstr(module, ".so"))
            g_string_append_printf(text, "+0x%" PRIx64, frame->offset);
    }
    g_string_append_c(text, '\n');
}

static void append_entry(GString *text, const struct stack *stack, size_t last)
{
    append_name(g_string_append(text, "{\n   leak in "),
                name_qualified(frame_label(stack_site(stack))));
    append_name(g_string_append(text, "\n   Memcheck:Leak\n   fun:"),
                stack->frames[0]->allocator ?: "*");
    g_string_append_c(text, '\n');
    for (size_t i = 0; i <= last; i++) {
        if (!frame_is_ours(stack->frames[i]))
            append_entry_line(text, stack->frames[i]);
    }
    g_string_append(text, "}\n");
}

static const char *rule_for(const struct stack *stack, GHashTable *outer_functions)
{
    size_t site = stack_site_depth(stack), depth = specific_depth(stack, site);
    const struct frame *frame = stack->frames[depth];
    bool is_specific = depth < outermost_depth(stack) && is_described(frame) &&
                       !g_hash_table_contains(outer_functions, frame->function);
    for (size_t i = site; i < depth; i++)
        is_specific &= frame_is_runtime(stack->frames[i]) || !is_anonymous(stack->frames[i]);
    g_autoptr(GString) text = g_string_new(NULL);
    if (is_specific) {
        append_name(g_string_append(text, "leak:^"), frame->function);
        g_string_append(text, "$\n");
    } else {
        append_entry(text, stack, entry_depth(stack, depth));
    }
    return text_intern(text->str);
}

/* The processes whose indirect leaks all go with the rules for their direct ones: a set. */
static GHashTable *find_covered_processes(const struct report *report)
{
    GHashTable *covered = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group->kind == KIND_DIRECT)
            g_hash_table_add(covered, group->process);
    }
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group->kind == KIND_DIRECT && (group->known || group->stack->depth == 0))
            g_hash_table_remove(covered, group->process);
    }
    return covered;
}

void format_suppressions(FILE *out, const struct report *report, G_GNUC_UNUSED struct style style)
{
    g_autoptr(GHashTable) written = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) outer_functions = find_outer_functions(report);
    g_autoptr(GHashTable) covered = find_covered_processes(report);
    fputs("# A leak: rule hides every leak with that function anywhere in its stack. An entry in\n"
          "# braces, in Valgrind's syntax, hides those whose stacks start with its frames.\n",
          out);
    for (guint i = 0; i < report->groups->len; i++) {
        const struct group *group = report->groups->pdata[i];
        if (group_section(group) != SECTION_LEAKS ||
            (group->kind == KIND_INDIRECT && g_hash_table_contains(covered, group->process)))
            continue;
        const struct frame *site = stack_site(group->stack);
        const char *rule = site && (site->function || site->module)
                               ? rule_for(group->stack, outer_functions)
                               : NULL;
        if (!rule) {
            fprintf(out, "\n# No rule can name " AMOUNT_FORMAT " without a stack.\n",
                    AMOUNT_ARGUMENTS(group->amount));
        } else if (g_hash_table_add(written, (char *)rule)) {
            fputc('\n', out);
            if (site->file)
                text_line(out, "# %s:%u", site->file, site->line);
            fputs(rule, out);
        }
    }
}
