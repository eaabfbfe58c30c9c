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

/* A frame in Valgrind's own allocator, which may have any of those symbols. */
static void add_replacement(GPtrArray *frames, const char *symbols)
{
    g_autofree char *first = g_strndup(symbols, strcspn(symbols, "\n"));
    struct frame frame = {
        .function = name_readable(first),
        .aliases = text_intern(symbols),
        .file = text_intern("vg_replace_malloc.c"),
        .module = text_intern("/usr/libexec/valgrind/vgpreload_memcheck-amd64-linux.so"),
    };
    g_ptr_array_add(frames, (void *)frame_intern(&frame));
}

/* The stack from depth `from`, behind one or two replacements. */
static void add_reading(GPtrArray *readings, const struct stack *stack, size_t from,
                        const char *inner, const char *outer)
{
    GPtrArray *frames = g_ptr_array_new();
    add_replacement(frames, inner);
    if (outer)
        add_replacement(frames, outer);
    for (size_t i = from; i < stack->depth; i++) {
        if (!frame_is_ours(stack->frames[i]))
            g_ptr_array_add(frames, (void *)stack->frames[i]);
    }
    g_ptr_array_add(readings, frames);
}

/* Each way in which Valgrind might show the stack. */
static GPtrArray *readings_of(const struct stack *stack)
{
    /* Some of its functions pass the call on to another, which differs with its release. */
    static const struct {
        const char *called, *inner, *outer;
    } detours[] = {
        {"realloc", "realloc\nmalloc", "realloc"},
        {"reallocarray", "reallocarray\nrealloc\nmalloc", "reallocarray\nrealloc"},
        {"posix_memalign", "posix_memalign\nmemalign", "posix_memalign"},
        {"aligned_alloc", "aligned_alloc\nmemalign", "aligned_alloc"},
        {"valloc", "valloc\nmemalign", "valloc"},
    };
    GPtrArray *readings = g_ptr_array_new_with_free_func((GDestroyNotify)g_ptr_array_unref);
    const struct frame *first = stack->frames[0];
    g_autofree char *any = g_strjoinv("\n", (char **)allocator_symbols);
    const char *inner = first->allocator ?: any;
    const char *outer = first->allocator ? NULL : "realloc\nreallocarray\nposix_memalign\nvalloc";
    for (size_t i = 0; i < COUNT_OF(detours); i++) {
        if (g_strcmp0(first->allocator, detours[i].called) == 0)
            inner = detours[i].inner, outer = detours[i].outer;
    }
    add_reading(readings, stack, 0, inner, NULL);
    if (outer)
        add_reading(readings, stack, 0, inner, outer);
    /* It replaces a statically linked operator new too, whose forms jump to each other. */
    if (!first->inlined && matches("^operator new", first->function))
        add_reading(readings, stack, 1, strstr(any, "_Z"), NULL);
    return readings;
}

struct rule *rule_find_entry(const GPtrArray *rules, const struct group *group)
{
    g_autoptr(GPtrArray) readings = NULL;
    for (guint i = 0; i < rules->len; i++) {
        struct rule *rule = rules->pdata[i];
        if (!rule->is_entry || !(rule->kinds & 1U << group->kind))
            continue;
        readings = readings ?: readings_of(group->stack);
        for (guint j = 0; j < readings->len; j++) {
            if (lines_match(rule->lines, readings->pdata[j]))
                return rule;
        }
    }
    return NULL;
}
