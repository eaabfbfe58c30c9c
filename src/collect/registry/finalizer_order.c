/* Tarjan's search for strongly connected components, with both of its stacks threaded through the
 * nodes. Runs while the world is stopped. */
#include "collect/registry/finalizer_order.h"

#include "base/bitmap.h"
#include "base/options.h"
#include "collect/mark/mark.h"
#include "collect/mark/target.h"
#include "collect/registry/registry.h"
#include "collect/registry/table.h"

#include <string.h>

/* Rows never move here, and a node's address rises with the time of its visit. */
struct node {
    struct table_key block;
    size_t offset;       /* of the next word to follow */
    struct node *parent; /* from which the search came */
    struct node *below;  /* among the nodes whose component is still open */
    struct node *lowest; /* the earliest open node that it leads to; NULL once it is closed */
};

static struct table nodes = TABLE_OF(struct node, 1);

static bool may_be_pointer(struct block block, size_t offset)
{
    if (!(*block.state & SLOT_TYPED))
        return true;
    const struct block_layout *layout = *block_layout_field(block);
    return offset % sizeof(uintptr_t) == 0 &&
           bitmap_test(layout->pointers, offset / sizeof(uintptr_t) % layout->words);
}

/* Takes note of the word's visited targets, and finds one that is not yet visited. */
static bool follow_word(struct node *node, uintptr_t word, struct block *unvisited)
{
    struct block targets[MOST_TARGETS];
    for (size_t count = targets_of(word, targets); count > 0; count--) {
        *unvisited = targets[count - 1];
        if (block_is_marked(*unvisited))
            continue;
        const struct node *seen = table_find(&nodes, 0, unvisited->start);
        if (seen == NULL)
            return true;
        if (seen->lowest && seen->lowest < node->lowest)
            node->lowest = seen->lowest;
    }
    return false;
}

/* Stays on the word that it stops at, to take note of that child when the search returns. Blocks
 * with unreadable parts are always marked, so none comes here. */
static bool find_child(struct node *node, struct block *child)
{
    struct block block = registry_block(node->block.value);
    size_t size = *block.state & SLOT_POINTER_FREE ? 0 : block_usable_size(block);
    for (uintptr_t word; node->offset + sizeof word <= size; node->offset += options.align) {
        memcpy(&word, (const char *)block.start + node->offset, sizeof word);
        if (may_be_pointer(block, node->offset) && follow_word(node, word, child))
            return true;
    }
    return false;
}

bool finalizer_order_search(struct block start, void (*found)(uintptr_t block, void *context),
                            void *context)
{
    if (block_is_marked(start) || table_find(&nodes, 0, start.start))
        return true;
    struct node *current = NULL, *open = NULL;
    struct block child = start;
    do {
        if (current == NULL || find_child(current, &child)) {
            struct node *node = table_add(&nodes, child.start);
            if (node == NULL)
                return false;
            node->parent = current;
            node->below = open;
            current = open = node->lowest = node;
            continue;
        }
        for (; current->lowest == current; open = open->below) {
            found(open->block.value, context);
            open->lowest = NULL;
        }
        current = current->parent;
    } while (current != NULL);
    return true;
}

void finalizer_order_reset(void)
{
    table_clear(&nodes);
}
