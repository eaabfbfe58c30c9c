#include "cli/report/rule_match.h"

#include "cli/report/names.h"
#include "cli/text.h"
#include "inspect/pattern.h"

#include <stdlib.h>
#include <string.h>

struct entry_line {
    enum { ANY_FRAMES, BY_FUNCTION, BY_MODULE, BY_SOURCE } by;
    const char *pattern;  /* anchored at both ends */
    const char *function; /* as frames spell it */
    uint64_t place;       /* a line of the source or an offset in the module; 0 for any */
    GHashTable *verdicts; /* by frame */
};

static bool matches(const char *pattern, const char *name)
{
    return name && pattern_matches(pattern, strlen(pattern), name);
}

static bool matches_function(const char *pattern, const struct frame *frame, bool mangled_too)
{
    bool found = matches(pattern, frame->function);
    g_auto(GStrv) aliases = frame->aliases ? g_strsplit(frame->aliases, "\n", -1) : NULL;
    for (char **alias = aliases; !found && alias && *alias; alias++)
        found = (mangled_too || !name_is_mangled(*alias)) && matches(pattern, *alias);
    return found;
}

/* The sanitizers have names of their own for the functions that they replace, and glibc's debug
 * information has for those that it calls itself. */
static bool matches_without_prefix(const char *pattern, const struct frame *frame)
{
    static const char *const prefixes[] = {"__interceptor_", "___interceptor_", "__GI_"};
    pattern += strspn(pattern, "^*");
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        if (g_str_has_prefix(pattern, prefixes[i])) {
            g_autofree char *rest = g_strconcat("^", pattern + strlen(prefixes[i]), NULL);
            return (!frame->module || frame_is_runtime(frame)) &&
                   matches_function(rest, frame, false);
        }
    }
    return false;
}

bool rule_matches_frame(const struct rule *rule, const struct frame *frame)
{
    return matches_function(rule->pattern, frame, false) || matches(rule->pattern, frame->file) ||
           matches(rule->pattern, frame->module) || matches_without_prefix(rule->pattern, frame);
}

const struct frame *rule_allocator_frame(const struct stack *stack)
{
    const char *symbol = stack->frames[0]->allocator ?: "malloc";
    return frame_intern(&(struct frame){.function = name_readable(symbol)});
}

/* Cuts "MARK NUMBER" from the end of `text`, and returns the number; 0 if it has no such end. */
static uint64_t cut_number(char *text, const char *mark, guint base)
{
    char *last = g_strrstr(text, mark);
    guint64 number;
    if (!last ||
        !g_ascii_string_to_unsigned(last + strlen(mark), base, 1, G_MAXUINT64, &number, NULL))
        return 0;
    *last = '\0';
    return number;
}

struct entry_line *entry_line_parse(const char *text)
{
    static const char *const starts[] = {"...", "fun:", "obj:", "src:", NULL};
    g_autofree char *start = g_strndup(text, strlen("fun:"));
    int by = text_position(start, starts);
    if (by < 0)
        return NULL;
    g_autofree char *value = g_strchug(g_strdup(text + strlen(start)));
    if (by != ANY_FRAMES && !*value)
        return NULL;
    struct entry_line line = {.by = by, .verdicts = g_hash_table_new(NULL, NULL)};
    if (by == BY_FUNCTION)
        line.function = name_readable(value);
    else
        line.place = by == BY_SOURCE ? cut_number(value, ":", 10) : cut_number(value, "+0x", 16);
    line.pattern = g_strconcat("^", value, "$", NULL);
    return g_memdup2(&line, sizeof line);
}

static bool function_line_matches(const struct entry_line *line, const struct frame *frame)
{
    if (strcmp(line->function, "(below main)") == 0)
        return frame->function ? matches("^__libc_start_*main$", frame->function) ||
                                     strcmp(frame->function, "_start") == 0
                               : frame_is_runtime(frame);
    if (!frame->function)
        return matches(line->pattern, "???");
    if (line->function == frame->function || matches_function(line->pattern, frame, true))
        return true;
    /* Under Valgrind, which lacks clone3, threads start in clone. */
    if (strcmp(line->function, "clone") == 0)
        return matches("clone3$", frame->function);
    /* It knows an inlined function by its bare name, with templates in the compiler's spelling. */
    return frame->inlined && (name_qualified(line->function) == name_unqualified(frame->function) ||
                              matches(line->pattern, name_unqualified(frame->function)));
}

/* Valgrind names a module by the path that its links lead to. */
static bool module_line_matches(const struct entry_line *line, const struct frame *frame)
{
    if (line->place && line->place != frame->offset)
        return false;
    if (matches(line->pattern, frame->module ?: "???"))
        return true;
    char *real = frame->module ? realpath(frame->module, NULL) : NULL;
    bool found = matches(line->pattern, real);
    free(real);
    return found;
}

static bool line_matches(const struct entry_line *line, const struct frame *frame)
{
    void *known;
    if (g_hash_table_lookup_extended(line->verdicts, frame, NULL, &known))
        return known != NULL;
    bool found;
    if (line->by == BY_SOURCE)
        found = (!line->place || line->place == frame->line) &&
                matches(line->pattern, text_file_name(frame->file ?: "???"));
    else
        found = (line->by == BY_MODULE ? module_line_matches : function_line_matches)(line, frame);
    g_hash_table_insert(line->verdicts, (void *)frame, GINT_TO_POINTER(found));
    return found;
}

/* The lines must match the innermost frames. On a mismatch, the latest "..." takes one more. */
static bool lines_match(const GPtrArray *lines, const GPtrArray *frames)
{
    guint at = 0, depth = 0, after_dots = 0, dots_end = 0;
    while (at < lines->len) {
        const struct entry_line *line = lines->pdata[at];
        if (line->by == ANY_FRAMES)
            after_dots = ++at, dots_end = depth;
        else if (depth < frames->len && line_matches(line, frames->pdata[depth]))
            at++, depth++;
        else if (after_dots > 0 && dots_end < frames->len)
            at = after_dots, depth = ++dots_end;
        else
            return false;
    }
    return true;
}

static void add_replacement(GPtrArray *frames, const char *symbol)
{
    struct frame frame = {
        .function = name_readable(symbol),
        .aliases = text_intern(symbol),
        .file = text_intern("vg_replace_malloc.c"),
        .module = text_intern("/usr/libexec/valgrind/vgpreload_memcheck-amd64-linux.so"),
    };
    g_ptr_array_add(frames, (void *)frame_intern(&frame));
}

static bool is_operator_new(const struct frame *frame)
{
    return frame->function && !frame->inlined && matches("^operator new", frame->function);
}

/* Tries the stack behind one or two of Valgrind's own allocation functions. */
static bool matches_behind(const struct rule *entry, const struct stack *stack, const char *inner,
                           const char *outer)
{
    g_autoptr(GPtrArray) frames = g_ptr_array_new();
    add_replacement(frames, inner);
    if (outer)
        add_replacement(frames, outer);
    /* Those replace a statically linked operator new too, whose forms jump to each other. */
    for (size_t i = name_is_mangled(inner) && is_operator_new(stack->frames[0]); i < stack->depth;
         i++) {
        if (!frame_is_ours(stack->frames[i]))
            g_ptr_array_add(frames, (void *)stack->frames[i]);
    }
    return lines_match(entry->lines, frames);
}

static bool matches_allocated_by(const struct rule *entry, const struct stack *stack,
                                 const char *allocator)
{
    /* Which of its functions Valgrind makes from which differs with its release. */
    static const char *const detours[][3] = {
        {"realloc", "malloc", NULL},
        {"realloc", "malloc", "realloc"},
        {"reallocarray", "malloc", "realloc"},
        {"reallocarray", "realloc", NULL},
        {"reallocarray", "realloc", "reallocarray"},
        {"posix_memalign", "memalign", "posix_memalign"},
        {"aligned_alloc", "memalign", NULL},
        {"valloc", "memalign", "valloc"},
    };
    bool found = matches_behind(entry, stack, allocator, NULL);
    for (size_t i = 0; !found && i < COUNT_OF(detours); i++) {
        found = strcmp(allocator, detours[i][0]) == 0 &&
                matches_behind(entry, stack, detours[i][1], detours[i][2]);
    }
    return found;
}

bool rule_matches_group(const struct rule *entry, const struct group *group)
{
    const struct stack *stack = group->stack;
    if (!(entry->kinds & 1U << group->kind) || stack->depth == 0)
        return false;
    const char *known = stack->frames[0]->allocator;
    for (const char *const *allocator = allocator_symbols; *allocator; allocator++) {
        bool is_possible = !known || strcmp(known, *allocator) == 0 ||
                           (name_is_mangled(*allocator) && is_operator_new(stack->frames[0]));
        if (is_possible && matches_allocated_by(entry, stack, *allocator))
            return true;
    }
    return false;
}
