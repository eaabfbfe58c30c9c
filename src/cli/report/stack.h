/* Frames and stacks. Each distinct one is stored once, so equal ones are the same pointer. */
#pragma once

#include "base/compiler.h"

#include <glib.h>

/* What a function gives its caller, as far as debug information says. Saved reports hold the
 * names, but for the first; the list ends with NULL. */
enum returns {
    RETURNS_UNKNOWN,
    RETURNS_MEMORY, /* a pointer to void or to characters */
    RETURNS_POINTER,
    RETURNS_OTHER,
};
extern const char *const returns_names[];

/* The functions that a stack can start behind, C++'s last. The list ends with NULL. */
extern const char *const allocator_symbols[];

/* Texts are interned. What is unknown is NULL or zero. */
struct frame {
    const char *function, *file;
    const char *module;    /* its path */
    uint64_t offset;       /* within the call instruction; an address if there is no module */
    const char *build_id;  /* the module's, in hexadecimal */
    const char *aliases;   /* the function's other symbols, with newlines between them */
    const char *allocator; /* the one of allocator_symbols that it calls here */
    enum returns returns;
    unsigned line;
    bool inlined; /* into the next frame */
};

struct stack {
    size_t depth;
    const struct frame *frames[]; /* innermost first */
};

const struct frame *frame_intern(const struct frame *frame);
const struct stack *stack_intern(const GPtrArray *frames);

/* The function, or else "module+0x1f3". */
const char *frame_label(const struct frame *frame);

/* Whether it is in libcgc. */
bool frame_is_ours(const struct frame *frame);

/* Whether it is in libcgc, or part of the C or C++ library. */
bool frame_is_runtime(const struct frame *frame);

/* As xmalloc and g_strdup are. */
bool frame_is_named_like_wrapper(const struct frame *frame);

/* The innermost frame that is not just the C or C++ library allocating for its caller, or NULL if
 * the stack is empty. */
const struct frame *stack_call_site(const struct stack *stack);

/* The depth of the frame that a non-empty stack is named after: the innermost that is neither part
 * of those libraries nor an allocation wrapper. */
size_t stack_site_depth(const struct stack *stack);

/* That frame, or NULL if the stack is empty. */
const struct frame *stack_site(const struct stack *stack);
