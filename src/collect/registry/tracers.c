/* Partly runs while the world is stopped, and tracers_scan also on helpers that have no TLS. */
#include "collect/registry/tracers.h"

#include "collect/collector.h"
#include "collect/mark/mark.h"
#include "collect/registry/table.h"
#include "heap/fields.h"

#include <errno.h>
#include <string.h>

typedef void trace_function(struct cgc_tracer *, const void *block, size_t size, void *context);
typedef void root_function(struct cgc_tracer *, void *context);

/* Never removed, so blocks can point to their rows. */
struct known_layout {
    struct table_key hash;
    struct traced_layout layout;
};

struct root_callback {
    struct table_key hash;
    struct callback callback;
};

static struct table known_layouts = TABLE_OF(struct known_layout, 1);
static struct table root_callbacks = TABLE_OF(struct root_callback, 1);
static size_t layouts_needing_pause;
static struct marker handed_over;

static uintptr_t hash_of(struct callback callback)
{
    return ((uintptr_t)callback.function * 31 + (uintptr_t)callback.context) * 2 + 1;
}

static bool is_same_callback(struct callback a, struct callback b)
{
    return a.function == b.function && a.context == b.context && a.module == b.module;
}

const struct block_layout *tracers_intern(struct traced_layout layout)
{
    struct known_layout *known = table_find(&known_layouts, 0, hash_of(layout.trace));
    while (known && !(is_same_callback(known->layout.trace, layout.trace) &&
                      known->layout.element_size == layout.element_size &&
                      known->layout.needs_pause == layout.needs_pause))
        known = table_find_next(&known_layouts, 0, known);
    if (known == NULL) {
        known = table_add(&known_layouts, hash_of(layout.trace));
        if (known == NULL)
            return NULL;
        known->layout = layout;
        if (layout.needs_pause && layouts_needing_pause++ == 0)
            collector_distrust_marks(); /* a cycle may be under way */
    }
    return (const struct block_layout *)&known->layout;
}

int tracers_add_roots(struct callback callback)
{
    struct root_callback *row = table_add(&root_callbacks, hash_of(callback));
    if (row == NULL)
        return ENOMEM;
    row->callback = callback;
    return 0;
}

int tracers_remove_roots(struct callback callback)
{
    struct root_callback *row = table_find(&root_callbacks, 0, hash_of(callback));
    while (row && !is_same_callback(row->callback, callback))
        row = table_find_next(&root_callbacks, 0, row);
    if (row == NULL)
        return EINVAL;
    table_remove(&root_callbacks, row);
    return 0;
}

bool tracers_need_pause(void)
{
    return layouts_needing_pause > 0;
}

static void mark_word(struct cgc_tracer *tracer, uintptr_t word)
{
    marker_mark_word(tracer->marker, word);
}

struct cgc_tracer tracer_for(struct marker *marker)
{
    return (struct cgc_tracer){mark_word, marker};
}

void tracer_visit_range(struct cgc_tracer *tracer, struct range bytes)
{
    bytes.start = align_up(bytes.start, options.align);
    bytes.end = align_down(bytes.end, options.align);
    if (tracer->marker && overhang() == 0 && bytes.start < bytes.end) {
        marker_scan(tracer->marker, bytes);
        return;
    }
    for (uintptr_t word; bytes.start + sizeof word <= bytes.end; bytes.start += options.align) {
        memcpy(&word, (const void *)bytes.start, sizeof word);
        tracer->visit(tracer, word);
    }
}

static const struct traced_layout *layout_of(struct block block)
{
    return (const struct traced_layout *)block_layout_of(block);
}

static void trace_block(struct cgc_tracer *tracer, struct block block)
{
    struct callback trace = layout_of(block)->trace;
    size_t size = block_usable_size(block);
    if (trace.function)
        ((trace_function *)trace.function)(tracer, (void *)block.start, size, trace.context);
    else
        tracer_visit_range(tracer, (struct range){block.start, block.start + size});
}

static void visit_fields(struct cgc_tracer *tracer, struct block block)
{
    struct fields fields = fields_in(block, block_slot(block));
    for (const uintptr_t *field; (field = fields_next(&fields)) != NULL;)
        tracer->visit(tracer, *field);
}

void tracer_visit_block(struct cgc_tracer *tracer, struct block block)
{
    if (block_is_traced(block))
        trace_block(tracer, block);
    else if (*block.state & SLOT_TYPED)
        visit_fields(tracer, block);
    else if (!(*block.state & SLOT_POINTER_FREE))
        tracer_visit_range(tracer, block_slot(block));
}

void tracers_scan(struct marker *marker, struct block block)
{
    if (layout_of(block)->needs_pause && marker != &lead_marker) {
        marker_hand_over(&handed_over, block_slot(block));
        return;
    }
    struct cgc_tracer tracer = tracer_for(marker);
    marker->counts.scanned += block.span->slot_size;
    trace_block(&tracer, block);
}

void tracers_take_handed_over(void)
{
    struct block block;
    while (handed_over.depth > 0) {
        if (block_find(marker_entries(&handed_over)[--handed_over.depth].start, &block))
            tracers_scan(&lead_marker, block);
    }
}

static bool is_unloaded(void *row, void *unused)
{
    (void)unused;
    return !callback_is_callable(((struct root_callback *)row)->callback);
}

void tracers_drop_unloaded(void)
{
    table_remove_if(&root_callbacks, is_unloaded, NULL);
    for (size_t i = 0; i < known_layouts.count; i++) {
        struct traced_layout *layout =
            &((struct known_layout *)table_row(&known_layouts, i))->layout;
        if (layout->trace.function && !callback_is_callable(layout->trace)) {
            layout->trace = (struct callback){0};
            layouts_needing_pause -= layout->needs_pause;
            layout->needs_pause = false;
        }
    }
}

void tracers_mark_roots(void)
{
    struct cgc_tracer tracer = tracer_for(&lead_marker);
    for (size_t i = 0; i < known_layouts.count; i++) {
        const struct known_layout *known = table_row(&known_layouts, i);
        mark_word(&tracer, (uintptr_t)known->layout.trace.context);
    }
    for (size_t i = 0; i < root_callbacks.count; i++) {
        struct callback callback =
            ((struct root_callback *)table_row(&root_callbacks, i))->callback;
        mark_word(&tracer, (uintptr_t)callback.context);
        ((root_function *)callback.function)(&tracer, callback.context);
    }
}
