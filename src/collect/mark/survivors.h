/* Reading the heap once marking is complete, while the world is still stopped. */
#pragma once

#include "collect/mark/irregular.h"
#include "collect/mark/marker.h"
#include "heap/fields.h"
#include "heap/touched.h"

/* The slots of a group that have this mark. Marks that are known to be zero are not faulted in. */
static inline uint64_t group_marked(struct span *span, size_t group, uint8_t mark)
{
    if (!span->has_marks)
        return mark == 0 ? UINT64_MAX : 0;
    return group_equal(slot_mark(span_group(span, group)), mark);
}

/* The blocks of a group that survive, and have all of `flags`. */
static inline uint64_t group_survivors(struct span *span, size_t group, uint8_t flags)
{
    uint64_t live = group_live(span_group(span, group), flags);
    return live ? live & group_marked(span, group, mark_plan.mark) : 0;
}

/* Takes the lowest of some slots of a group, which are not none. */
static inline struct block group_take(struct span *span, size_t group, uint64_t *slots)
{
    size_t index = group * GROUP_SLOTS + lowest_bit(*slots);
    *slots &= *slots - 1;
    return block_at(span, index);
}

typedef void field_visitor(uintptr_t *field, void *context);

static ALWAYS_INLINE void visit_fields_in(struct block block, struct range part,
                                          field_visitor *visit, void *context)
{
    struct fields fields = fields_in(block, part);
    for (uintptr_t *field; (field = fields_next(&fields)) != NULL;)
        visit(field, context);
}

/* Visits the pointer fields of a typed block, but for those in untouched or irregular pages. */
static ALWAYS_INLINE void each_readable_field(struct block block, field_visitor *visit,
                                              void *context)
{
    for (struct range rest = block_slot(block), part; rest.start < rest.end;
         rest.start = part.end) {
        part = span_may_be_sparse(block.span) ? touched_find(rest, false) : rest;
        if (unlikely(irregular_count() > 0))
            part = irregular_first_regular(part);
        visit_fields_in(block, part, visit, context);
    }
}
