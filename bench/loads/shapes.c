#include "shapes.h"

#include <string.h>

enum { UNIT_NODES = UNIT_BYTES / 32, DATA_BLOCKS = 32, DATA_WORDS = 125 };

struct node {
    struct node *left, *right;
    uint64_t value;
};

static struct node *new_node(struct node *left, struct node *right, uint64_t *seed)
{
    struct node *node = allocate(sizeof *node);
    *node = (struct node){left, right, random_below(seed, 1000)};
    return node;
}

static struct node *new_subtree(size_t nodes, uint64_t *seed)
{
    if (nodes == 0)
        return NULL;
    struct node *left = new_subtree(nodes / 2, seed);
    return new_node(left, new_subtree((nodes - 1) / 2, seed), seed);
}

static void *tree_build(uint64_t *seed)
{
    return new_subtree(UNIT_NODES, seed);
}

static uint64_t tree_checksum(const void *unit)
{
    const struct node *node = unit;
    return node ? node->value + tree_checksum(node->left) + tree_checksum(node->right) : 0;
}

static void *list_build(uint64_t *seed)
{
    struct node *head = NULL;
    for (size_t i = 0; i < UNIT_NODES; i++)
        head = new_node(head, NULL, seed);
    return head;
}

static uint64_t list_checksum(const void *unit)
{
    uint64_t sum = 0;
    for (const struct node *node = unit; node != NULL; node = node->left)
        sum += node->value + (node->right != NULL ? node->right->value : 0);
    return sum;
}

/* A list in shuffled order, with one more edge from each node to a random one. */
static void *graph_build(uint64_t *seed)
{
    struct node *nodes[UNIT_NODES];
    for (size_t i = 0; i < UNIT_NODES; i++) {
        size_t other = random_below(seed, i + 1);
        nodes[i] = new_node(NULL, NULL, seed);
        struct node *moved = nodes[other];
        nodes[other] = nodes[i];
        nodes[i] = moved;
    }
    for (size_t i = 0; i < UNIT_NODES; i++) {
        nodes[i]->left = i + 1 < UNIT_NODES ? nodes[i + 1] : NULL;
        nodes[i]->right = nodes[random_below(seed, UNIT_NODES)];
    }
    return nodes[0];
}

/* Points the random edges anywhere in the heap, so that marking has no locality to lean on. */
static void graph_entangle(void **units, size_t count, uint64_t *seed)
{
    struct node **cursors = memcpy(allocate(count * sizeof *units), units, count * sizeof *units);
    for (size_t depth = 0; depth < UNIT_NODES; depth++) {
        for (size_t i = 0; i < count; i++)
            cursors[i]->right = cursors[random_below(seed, count)];
        for (size_t i = 0; i < count; i++)
            cursors[i] = cursors[i]->left;
    }
    free(cursors);
}

/* A table of blocks of floating-point numbers. */
static void *data_build(uint64_t *seed)
{
    double **table = allocate(DATA_BLOCKS * sizeof *table);
    for (size_t block = 0; block < DATA_BLOCKS; block++) {
        table[block] = allocate(DATA_WORDS * sizeof **table);
        double first = (double)random_below(seed, 1000);
        for (int i = 0; i < DATA_WORDS; i++)
            table[block][i] = first + 0.37 * i;
    }
    return table;
}

static uint64_t data_checksum(const void *unit)
{
    const double *const *table = unit;
    uint64_t sum = 0;
    for (size_t block = 0; block < DATA_BLOCKS; block++)
        sum += (uint64_t)table[block][DATA_WORDS - 1];
    return sum;
}

const struct shape *shape_named(const char *name)
{
    static const struct shape shapes[] = {
        {"trees", tree_build, tree_checksum, NULL},
        {"lists", list_build, list_checksum, NULL},
        {"graphs", graph_build, list_checksum, graph_entangle},
        {"pointer_free", data_build, data_checksum, NULL},
    };
    const struct shape *shape = shapes;
    while (strcmp(shape->name, name) != 0)
        require(++shape < shapes + sizeof shapes / sizeof *shapes, "no such shape");
    return shape;
}
