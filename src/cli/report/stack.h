/* Frames and stacks. Each distinct one is stored once, so equal ones are the same pointer. */
#pragma once

#include "base/compiler.h"

#include <glib.h>

/* Texts are interned. What is unknown is NULL or zero. */
struct frame {
    const char *function, *file;
    const char *module; /* its path */
    uint64_t offset;    /* within the call instruction; an address if there is no module */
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

/* The innermost frame that is not just the C or C++ library allocating for its caller, or NULL if
 * the stack is empty. */
const struct frame *stack_call_site(const struct stack *stack);
