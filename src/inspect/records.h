/* What the leaks and audit modes know about each block. It lies outside the heap, in an array for
 * each span descriptor. */
#pragma once

#include "heap/block.h"
#include "inspect/stacks/depot.h"

struct record {
    uint32_t stack;      /* NO_STACK until the block is zeroed and ready */
    uint16_t slack;      /* the slot's size less the size asked for */
    uint8_t cure;        /* see audit/cure.h */
    bool is_haunted : 1; /* a dead frame pointed to it while it was unreachable */
    bool is_counted : 1; /* as hidden */
};

/* NULL if no block of the span has ever had one. */
static inline struct record *record_of(struct block block)
{
    struct record *records = block.span->annotations;
    return records ? &records[block_index(block)] : NULL;
}

/* A large span has one slot, which leaves room for a size of any length. */
static inline size_t *record_large_size(struct record *record)
{
    return (size_t *)(record + 1);
}

/* False if out of memory. */
bool records_attach(struct span *span);

static inline void record_write(struct block block, size_t size, uint32_t stack)
{
    if (unlikely(block.span->annotations == NULL) && !records_attach(block.span))
        return;
    struct record *record = (struct record *)block.span->annotations + block_index(block);
    if (unlikely(block.span->kind == SPAN_LARGE))
        *record_large_size(record) = size;
    *record = (struct record){.stack = stack, .slack = (uint16_t)(block.span->slot_size - size)};
}

static inline uint32_t record_stack(struct block block)
{
    const struct record *record = record_of(block);
    return record ? record->stack : NO_STACK;
}

/* The size asked for; without a record, the slot's. */
size_t record_size(struct block block);
