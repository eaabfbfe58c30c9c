/* Runs while the world is stopped. */
#include "inspect/check/graph.h"

#include "base/options.h"
#include "collect/mark/irregular.h"
#include "collect/mark/marker.h"
#include "collect/mark/target.h"
#include "collect/observer.h"
#include "heap/keep.h"
#include "heap/pages.h"
#include "heap/touched.h"

#include <string.h>

/* Laid out as the slots' states are. */
static struct region notes = {.limit = 32 * GIB};
static uintptr_t first_state;

void graph_read_block(struct block block, const struct root_visitor *visitor)
{
    struct range slot = block_slot(block);
    if (*block.state & SLOT_POINTER_FREE)
        return;
    if (range_size(range_overlap(slot, irregular_extent())) > 0) {
        roots_scan_carefully(slot, visitor);
        return;
    }
    for (struct range run; range_size(run = touched_find(slot, false)) > 0; slot.start = run.end)
        visitor->visit(visitor->context, &(struct root){ROOT_MAPPING, run, run.start, .name = ""});
}

static void follow_piece(void *context, const struct root *piece)
{
    const struct edge_visitor *visitor = context;
    struct range words = piece->readable;
    for (uintptr_t at = words.start; at + sizeof at <= words.end; at += options.align) {
        uintptr_t word;
        memcpy(&word, (const void *)at, sizeof word);
        if (!heap_may_contain(word))
            continue;
        uintptr_t place = piece->address ? piece->address + (at - words.start) : 0;
        struct block targets[MOST_TARGETS];
        for (size_t count = targets_of(word, targets); count > 0; count--)
            visitor->visit(visitor->context,
                           &(struct edge){targets[count - 1], word, place, piece});
    }
}

void graph_follow_block(struct block block, struct edge_visitor visitor)
{
    graph_read_block(block, &(struct root_visitor){.visit = follow_piece, .context = &visitor});
}

void graph_follow_range(struct range range, struct edge_visitor visitor)
{
    roots_scan_carefully(range, &(struct root_visitor){.visit = follow_piece, .context = &visitor});
}

static void follow_unless_excluded(void *context, const struct edge *edge)
{
    const struct edge_visitor *visitor = context;
    uintptr_t place = align_down(edge->place, sizeof place);
    struct range excluded;
    if (place == 0 || !observers_exclude((struct range){place, place + sizeof place}, &excluded))
        visitor->visit(visitor->context, edge);
}

void graph_follow_roots(struct edge_visitor visitor)
{
    struct edge_visitor filter = {follow_unless_excluded, &visitor};
    roots_scan(&(struct root_visitor){.visit = follow_piece, .context = &filter});
}

bool graph_make_notes(void)
{
    struct range states = {UINTPTR_MAX, 0};
    EACH_SPAN (span) {
        states.start = min_size(states.start, (uintptr_t)span->states);
        states.end = max_size(states.end, (uintptr_t)span_group(span, span->groups));
    }
    first_state = states.start;
    return states.end == 0 || region_grow(&notes, range_size(states));
}

uint8_t *graph_note(struct block block)
{
    return (uint8_t *)notes.start + ((uintptr_t)block.state - first_state);
}

void graph_drop_notes(void)
{
    if (notes.size > 0 && !memory_discard(region_range(&notes)))
        memset(notes.start, 0, notes.size);
}
