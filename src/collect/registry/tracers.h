/* The program's own code for finding pointers: trace functions of blocks, and root callbacks. */
#pragma once

#include "collect/mark/marker.h"
#include "collect/registry/module.h"

/* Receives the words that such code reports. */
struct cgc_tracer {
    void (*visit)(struct cgc_tracer *tracer, uintptr_t word);
    struct marker *marker; /* if that is what `visit` feeds */
};

/* Stands in for a struct block_layout. */
struct traced_layout {
    size_t no_words; /* 0, which tells the two apart */
    size_t element_size;
    struct callback trace; /* without a function once its library is gone */
    bool needs_pause;      /* and the collecting thread */
};

/* Needs no lock, like the next. */
static inline bool block_is_traced(struct block block)
{
    return (*block.state & SLOT_TYPED) && block_layout_of(block)->words == 0;
}

static inline size_t layout_element_size(const struct block_layout *layout)
{
    return likely(layout->words != 0) ? layout->words * sizeof(uintptr_t)
                                      : ((const struct traced_layout *)layout)->element_size;
}

/* Stores each layout once, and for good. NULL means out of memory. */
const struct block_layout *tracers_intern(struct traced_layout layout);

int tracers_add_roots(struct callback callback);
int tracers_remove_roots(struct callback callback);

bool tracers_need_pause(void);

/* The rest runs while the world is stopped. */

struct cgc_tracer tracer_for(struct marker *marker);

/* Reports each word of readable memory that may be a pointer. */
void tracer_visit_range(struct cgc_tracer *tracer, struct range bytes);

/* The same for a block of any kind, without unreadable parts. On the collecting thread. */
void tracer_visit_block(struct cgc_tracer *tracer, struct block block);

/* Marks from a traced block. A helper hands it over instead, if it needs the collecting thread. */
void tracers_scan(struct marker *marker, struct block block);

/* Scans those, once the helpers have ended. */
void tracers_take_handed_over(void);

/* Before anything is scanned. */
void tracers_drop_unloaded(void);

void tracers_mark_roots(void);
