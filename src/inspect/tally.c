/* May run while the world is stopped. */
#include "inspect/tally.h"

#include "inspect/stacks/depot.h"

uintptr_t group_key(const struct group *group)
{
    uintptr_t origin = group->stack != NO_STACK ? (uintptr_t)group->stack << 1 | 1
                                                : (uintptr_t)group->block_size << 1;
    return origin << 12 | (uintptr_t)group->cure << 4 | (group->kind + 1U);
}

bool tally_add_under(struct table *tally, uintptr_t key, const struct group *part)
{
    struct group *group = table_find(tally, 0, key);
    if (group) {
        group->blocks += part->blocks;
        group->bytes += part->bytes;
    } else if ((group = table_add(tally, key)) != NULL) {
        struct table_key links = group->key;
        *group = *part;
        group->key = links;
    }
    return group != NULL;
}
