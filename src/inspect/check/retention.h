/* What holds the largest groups of reachable blocks: for each, the chain from a root that leads to
 * most of its bytes, and the words that make that chain. */
#pragma once

#include "inspect/check/word.h"
#include "inspect/tally.h"

enum { MOST_LINKS = 32, ROOT_NAME_CAPACITY = 512 };

/* Successive blocks that are alike, or the nodes of one list. */
struct link {
    struct wire_link amount;
    uint32_t stack;
    struct wire_word word; /* points to the first of them */
};

struct chain {
    const struct group *group;
    char root_name[ROOT_NAME_CAPACITY]; /* the thread's or the mapping's */
    struct word_context root;           /* of the word of the link nearest the root */
    size_t length;
    /* From the group's block back to the root. One link without a stack stands for the middle of a
     * longer chain. */
    struct link links[MOST_LINKS];
};

/* While the world is stopped, once the findings are sorted. Out of memory, it finds fewer.
 * `interrupted` is as for word_locate. */
void retention_trace(const ucontext_t *interrupted);

/* NULL unless the group is one of the largest. */
const struct chain *retention_chain(const struct group *group);

void retention_clear(void);
