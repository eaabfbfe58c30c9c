#include "inspect/records.h"

#include "inspect/lock.h"

static struct vector records = {
    .memory = {.limit = 128 * GIB, .huge_from = 2 * ARCH_HUGE_PAGE},
    .item_size = sizeof(struct record),
};

bool records_attach(struct span *span)
{
    if (!inspect_lock())
        return false;
    if (span->annotations == NULL)
        span->annotations = vector_append(&records, NULL, (size_t)span->groups * GROUP_SLOTS);
    inspect_unlock();
    return span->annotations != NULL;
}

size_t record_size(struct block block)
{
    if (record_stack(block) == NO_STACK)
        return block.span->slot_size;
    struct record *record = record_of(block);
    return block.span->kind == SPAN_LARGE ? *record_large_size(record)
                                          : block.span->slot_size - record->slack;
}
