/* Says where a word that holds a block lies, in terms that lead a programmer to it. Only while the
 * world is stopped. */
#pragma once

#include "inspect/check/graph.h"
#include "inspect/wire.h"

#include <ucontext.h>

enum { MOST_WORD_FRAMES = 8 };

/* What a word outside the heap has besides its wire_word. */
struct word_context {
    uintptr_t tls_module; /* an address in the module whose thread-local variable it is */
    size_t depth;
    uintptr_t frames[MOST_WORD_FRAMES]; /* return addresses, from the frame that has it outward */
};

/* The edge's address and value, and how it points to its target. */
struct wire_word word_of_edge(const struct edge *edge);

/* Fills in the place of a word from a root of that kind. `interrupted` is the calling thread's
 * context if it is in a signal handler, and otherwise NULL. */
void word_locate(struct wire_word *word, struct word_context *context, enum root_kind kind,
                 const ucontext_t *interrupted);
