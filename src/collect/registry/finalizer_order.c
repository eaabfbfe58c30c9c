/* Tarjan's search for strongly connected components, with both of its stacks threaded through the
 * nodes. Runs while the world is stopped. */
#include "collect/registry/finalizer_order.h"

#include "collect/mark/mark.h"
#include "collect/mark/target.h"
#include "collect/registry/registry.h"
#include "collect/registry/table.h"
#include "collect/registry/tracers.h"

/* Rows never move here, and a node's address rises with the time of its visit. */
struct node {
    struct table_key block;
    size_t first_child;  /* in `children` */
    struct node *parent; /* from which the search came */
    struct node *below;  /* among the nodes whose component is still open */
    struct node *lowest; /* the earliest open node that it leads to; NULL once it is closed */
};

static struct table nodes = TABLE_OF(struct node, 1);

/* The unmarked children of the nodes from which the search has not yet returned. */
static struct {
    struct region starts;
    size_t count;
    bool has_failed;
} children = {.starts = {.limit = 16 * GIB}};

static void note_children(struct cgc_tracer *unused, uintptr_t word)
{
    (void)unused;
    struct block targets[MOST_TARGETS];
    for (size_t count = targets_of(word, targets); count > 0; count--) {
        if (block_is_marked(targets[count - 1]))
            continue;
        if (region_grow(&children.starts, (children.count + 1) * sizeof word))
            ((uintptr_t *)children.starts.start)[children.count++] = targets[count - 1].start;
        else
            children.has_failed = true;
    }
}

/* Blocks with unreadable parts are always marked, so none comes here. */
static struct node *visit(struct block block)
{
    struct node *node = table_add(&nodes, block.start);
    if (node == NULL)
        return NULL;
    node->first_child = children.count;
    tracer_visit_block(&(struct cgc_tracer){.visit = note_children}, block);
    return children.has_failed ? NULL : node;
}

/* Finds one that is not yet visited, and leaves it listed: to take note of it when the search
 * returns. */
static bool find_child(struct node *node, struct block *child)
{
    for (; children.count > node->first_child; children.count--) {
        uintptr_t start = ((uintptr_t *)children.starts.start)[children.count - 1];
        const struct node *seen = table_find(&nodes, 0, start);
        if (seen == NULL) {
            *child = registry_block(start);
            return true;
        }
        if (seen->lowest && seen->lowest < node->lowest)
            node->lowest = seen->lowest;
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
            struct node *node = visit(child);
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
    children.count = 0;
    children.has_failed = false;
    region_discard(&children.starts, 64 * KIB);
}
