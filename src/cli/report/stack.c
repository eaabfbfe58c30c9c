#include "cli/report/stack.h"

#include "cli/report/names.h"
#include "cli/text.h"

#include <inttypes.h>
#include <string.h>

const char *const returns_names[] = {"", "memory", "pointer", "other", NULL};

const char *const allocator_symbols[] = {
    "malloc",
    "calloc",
    "realloc",
    "reallocarray",
    "memalign",
    "posix_memalign",
    "aligned_alloc",
    "valloc",
    "pvalloc",
    "_Znwm",
    "_Znam",
    "_ZnwmRKSt9nothrow_t",
    "_ZnamRKSt9nothrow_t",
    "_ZnwmSt11align_val_t",
    "_ZnamSt11align_val_t",
    "_ZnwmSt11align_val_tRKSt9nothrow_t",
    "_ZnamSt11align_val_tRKSt9nothrow_t",
    NULL,
};

static uint64_t mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * 0x9e3779b97f4a7c15;
    return hash ^ hash >> 32;
}

static guint frame_hash(const void *pointer)
{
    const struct frame *frame = pointer;
    uint64_t names =
        mix(mix((uintptr_t)frame->function, (uintptr_t)frame->file), (uintptr_t)frame->module);
    return (guint)mix(mix(names, frame->offset), frame->line);
}

static gboolean frames_equal(const void *left, const void *right)
{
    const struct frame *a = left, *b = right;
    return a->function == b->function && a->file == b->file && a->module == b->module &&
           a->offset == b->offset && a->line == b->line && a->inlined == b->inlined &&
           a->build_id == b->build_id && a->aliases == b->aliases && a->allocator == b->allocator &&
           a->returns == b->returns;
}

static guint stack_hash(const void *pointer)
{
    const struct stack *stack = pointer;
    uint64_t hash = 0;
    for (size_t i = 0; i < stack->depth; i++)
        hash = mix(hash, (uintptr_t)stack->frames[i]);
    return (guint)hash;
}

static gboolean stacks_equal(const void *left, const void *right)
{
    const struct stack *a = left, *b = right;
    return a->depth == b->depth && memcmp(a->frames, b->frames, a->depth * sizeof(void *)) == 0;
}

static const void *intern(GHashTable *set, const void *value, size_t size)
{
    void *stored = g_hash_table_lookup(set, value);
    if (!stored) {
        stored = g_memdup2(value, size);
        g_hash_table_add(set, stored);
    }
    return stored;
}

const struct frame *frame_intern(const struct frame *frame)
{
    static GHashTable *frames;
    if (!frames)
        frames = g_hash_table_new(frame_hash, frames_equal);
    return intern(frames, frame, sizeof *frame);
}

const struct stack *stack_intern(const GPtrArray *frames)
{
    static GHashTable *stacks;
    if (!stacks)
        stacks = g_hash_table_new(stack_hash, stacks_equal);
    size_t size = sizeof(struct stack) + frames->len * sizeof(void *);
    struct stack *stack = g_malloc(size);
    stack->depth = frames->len;
    for (size_t i = 0; i < stack->depth; i++)
        stack->frames[i] = frames->pdata[i];
    const struct stack *stored = intern(stacks, stack, size);
    g_free(stack);
    return stored;
}

const char *frame_label(const struct frame *frame)
{
    if (frame->function)
        return frame->function;
    g_autofree char *label = g_strdup_printf("%s%s0x%" PRIx64, text_file_name(frame->module ?: ""),
                                             frame->module ? "+" : "", frame->offset);
    return text_intern(label);
}

bool frame_is_ours(const struct frame *frame)
{
    return frame->module && g_str_has_prefix(text_file_name(frame->module), "libcgc.so");
}

bool frame_is_runtime(const struct frame *frame)
{
    static const char *const runtimes[] = {"libc.so", "ld-linux", "libstdc++.so", "libc++.so"};
    for (size_t i = 0; frame->module && i < COUNT_OF(runtimes); i++) {
        if (g_str_has_prefix(text_file_name(frame->module), runtimes[i]))
            return true;
    }
    const char *name = frame->function ? name_qualified(frame->function) : "";
    return frame_is_ours(frame) || (frame->file && strstr(frame->file, "/include/c++/")) ||
           strcmp(name, "_start") == 0 || g_str_has_prefix(name, "std::") ||
           g_str_has_prefix(name, "__gnu_cxx::");
}

const struct frame *stack_call_site(const struct stack *stack)
{
    for (size_t i = 0; i < stack->depth; i++) {
        if (!frame_is_runtime(stack->frames[i]))
            return stack->frames[i];
    }
    return stack->depth > 0 ? stack->frames[0] : NULL;
}

bool frame_is_named_like_wrapper(const struct frame *frame)
{
    static GRegex *telling;
    if (!telling)
        telling = g_regex_new("(m|c|re)alloc|alloc(ate)?[0-9]*$|(strn?|mem)dup|asprintf|memalign|"
                              "^operator new",
                              G_REGEX_CASELESS | G_REGEX_OPTIMIZE, 0, NULL);
    return frame->function && g_regex_match(telling, name_unqualified(frame->function), 0, NULL);
}

/* A function that returns untyped memory does not know what the memory is for; its caller does.
 * Where the type is not known, or is a template's, the name has to say so. */
static bool is_wrapper(const struct frame *frame)
{
    if (frame->returns == RETURNS_MEMORY || frame->returns == RETURNS_OTHER)
        return frame->returns == RETURNS_MEMORY;
    return frame_is_named_like_wrapper(frame);
}

/* A stripped library's own helpers have no names, and belong to the function that calls them. */
static const struct frame *named_owner(const struct stack *stack, size_t depth)
{
    const struct frame *frame = stack->frames[depth];
    for (size_t i = depth; i < stack->depth && stack->frames[i]->module == frame->module; i++) {
        if (stack->frames[i]->function)
            return stack->frames[i];
    }
    return frame;
}

size_t stack_site_depth(const struct stack *stack)
{
    size_t site = 0; /* if all are wrappers, as a thread's function seems to be, the outermost */
    for (size_t i = 0; i < stack->depth; i++) {
        if (frame_is_runtime(stack->frames[i]))
            continue;
        site = i;
        if (!is_wrapper(named_owner(stack, i)))
            break;
    }
    return site;
}

const struct frame *stack_site(const struct stack *stack)
{
    return stack->depth > 0 ? stack->frames[stack_site_depth(stack)] : NULL;
}
