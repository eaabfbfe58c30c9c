/* What holds the largest groups of reachable blocks: a shortest chain from a root to one block of
 * each. */
#pragma once

#include "inspect/tally.h"

enum { MOST_LINKS = 32, ROOT_NAME_CAPACITY = 512 };

struct chain {
    const struct group *group;
    enum wire_root_kind root_kind;
    uintptr_t root_place; /* a thread's id, or else the word's address */
    char root_name[ROOT_NAME_CAPACITY];
    size_t length;
    /* From the group's block back to the root. One link without a stack stands for the middle of a
     * longer chain. */
    struct group links[MOST_LINKS];
};

/* While the world is stopped, once the findings are sorted. Out of memory, it finds fewer. */
void retention_trace(void);

/* NULL unless the group is one of the largest. */
const struct chain *retention_chain(const struct group *group);

void retention_clear(void);
