#include "cli/report/stack.h"

#include "cli/text.h"

#include <inttypes.h>
#include <string.h>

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
           a->offset == b->offset && a->line == b->line && a->inlined == b->inlined;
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

static bool is_in_runtime(const struct frame *frame)
{
    static const char *const runtimes[] = {"libc.so", "ld-linux", "libstdc++.so", "libc++.so"};
    for (size_t i = 0; frame->module && i < COUNT_OF(runtimes); i++) {
        if (g_str_has_prefix(text_file_name(frame->module), runtimes[i]))
            return true;
    }
    return frame->file && strstr(frame->file, "/include/c++/");
}

const struct frame *stack_call_site(const struct stack *stack)
{
    for (size_t i = 0; i < stack->depth; i++) {
        const struct frame *frame = stack->frames[i];
        if (!is_in_runtime(frame) && g_strcmp0(frame->function, "_start") != 0)
            return frame;
    }
    return stack->depth > 0 ? stack->frames[0] : NULL;
}
