/* A random graph so wide that markers gather its blocks by span, beside an exact model of it. It
 * has blocks of several kinds and sizes, and pointers to freed ones. Needs poison=1. */
#include "support/scenario.h"

#include <cgc.h>
#include <stdbool.h>

enum { NODES = 200000, EDGES = 3, ROOTS = 100, STRAYS = 20 };
enum kind { PLAIN, POINTER_FREE, FREED };

struct block {
    size_t id;
    void *edges[EDGES];
};

static struct node {
    uintptr_t inverted_address; /* so that the model keeps nothing alive */
    enum kind kind;
    bool is_reachable;
    int edges[EDGES];
} nodes[NODES];

static void *volatile roots[ROOTS];
static unsigned seed = 1;

static struct block *block_of(int id)
{
    return (struct block *)~nodes[id].inverted_address;
}

static NOINLINE void build(void)
{
    static const enum kind kinds[8] = {POINTER_FREE, FREED};
    for (int id = 0; id < NODES; id++) {
        size_t size = sizeof(struct block) + rand_r(&seed) % (id % 500 ? 200 : 30000);
        nodes[id].kind = kinds[rand_r(&seed) % 8];
        struct block *block =
            nodes[id].kind == POINTER_FREE ? cgc_malloc_pointer_free(size) : calloc(1, size);
        MUST(block != NULL);
        block->id = (size_t)id;
        nodes[id].inverted_address = ~(uintptr_t)block;
    }
    for (int id = 0; id < NODES; id++) {
        for (int edge = 0; edge < EDGES; edge++) {
            nodes[id].edges[edge] = rand_r(&seed) % NODES;
            block_of(id)->edges[edge] = (char *)block_of(nodes[id].edges[edge]) + edge;
        }
    }
    for (int id = 0; id < ROOTS; id++)
        roots[id] = block_of(id);
    for (int id = 0; id < NODES; id++) {
        if (nodes[id].kind == FREED)
            free(block_of(id));
    }
}

static void find_reachable(void)
{
    static int pending[ROOTS + NODES * EDGES];
    int count = 0;
    for (; count < ROOTS; count++)
        pending[count] = count;
    while (count > 0) {
        struct node *node = &nodes[pending[--count]];
        for (int edge = 0; edge < EDGES && node->kind == PLAIN && !node->is_reachable; edge++)
            pending[count++] = node->edges[edge];
        node->is_reachable = true;
    }
}

/* A stale word may keep a few. */
static void check(void)
{
    int reached = 0, lost = 0, kept = 0;
    for (int id = 0; id < NODES; id++) {
        if (nodes[id].kind == FREED)
            continue;
        bool is_intact = block_of(id)->id == (size_t)id;
        MUST(is_intact || !nodes[id].is_reachable);
        reached += nodes[id].is_reachable;
        lost += !nodes[id].is_reachable;
        kept += !nodes[id].is_reachable && is_intact;
    }
    MUST(reached > NODES / 2 && lost > NODES / 20 && kept <= STRAYS);
}

static size_t collections(void)
{
    struct cgc_stats now;
    cgc_get_stats(&now, sizeof now);
    return now.collections;
}

/* The collections come by themselves, so that they can be snapshots. */
int main(void)
{
    cgc_disable();
    build();
    find_reachable();
    wipe_dead_frames();
    cgc_enable();
    while (collections() < 4) {
        void *volatile dropped = calloc(1, 50000);
        MUST(dropped != NULL);
    }
    check();
}
