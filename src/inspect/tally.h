/* Blocks and bytes, added up by kind and by where they came from. */
#pragma once

#include "collect/registry/table.h"
#include "inspect/wire.h"

struct group {
    struct table_key key;
    uint8_t kind; /* enum wire_kind */
    uint8_t cure; /* for hidden blocks; see audit/cure.h */
    bool is_estimated;
    uint32_t stack;
    size_t block_size; /* for blocks without a stack */
    size_t blocks, bytes;
};

#define TALLY TABLE_OF(struct group, 1)

/* Equal for the groups that belong together, and never 0. */
uintptr_t group_key(const struct group *group);

/* Adds `part` to the group with that key. False if out of memory. */
bool tally_add_under(struct table *tally, uintptr_t key, const struct group *part);

static inline bool tally_add(struct table *tally, const struct group *part)
{
    return tally_add_under(tally, group_key(part), part);
}
