/* The pointers between roots and blocks, one by one: slower than marking, but it tells where each
 * one lies. Only while the world is stopped. */
#pragma once

#include "heap/block.h"
#include "roots/roots.h"

struct edge {
    struct block target;
    uintptr_t word;
    uintptr_t place;         /* the word's address; 0 if it has none */
    const struct root *root; /* the piece that holds it, which may also be a block's */
};

struct edge_visitor {
    void (*visit)(void *context, const struct edge *edge);
    void *context;
};

/* Visits the pieces of a block that may hold pointers. */
void graph_read_block(struct block block, const struct root_visitor *visitor);

void graph_follow_block(struct block block, struct edge_visitor visitor);
void graph_follow_range(struct range range, struct edge_visitor visitor);
void graph_follow_roots(struct edge_visitor visitor);

/* Gives each slot a byte of zero, until graph_drop_notes. False if out of memory. */
bool graph_make_notes(void);
uint8_t *graph_note(struct block block);
void graph_drop_notes(void);
