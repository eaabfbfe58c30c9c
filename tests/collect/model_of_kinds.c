/* As model.c, on a graph of plain, typed, movable and counted blocks, with a model of the counts.
 *
 *     model_of_kinds SEED STEPS THREADS at-once|deferred
 *
 * No reachable block may change or be finalized, and none is finalized twice. A count that comes to
 * zero ends its block at once. In the end, all but a few blocks have been finalized.
 *
 * Any block may move at any time, so the model has no addresses: it finds a block by its path. */
#include "support/scenario.h"

#include <cgc.h>
#include <stdatomic.h>

enum { NODES = 200, EDGES = 4, ROOT = 0, NONE = -1, STEPS_BETWEEN_CHECKS = 100, MOST_THREADS = 8 };

enum kind { PLAIN, TYPED, MOVABLE, COUNTED };

/* A block is an array of these, with the edges spread over it. */
struct element {
    size_t serial;
    uintptr_t edges[EDGES];
};

struct edge {
    int target;
    uintptr_t offset; /* with any tag */
};

struct node {
    bool is_reachable, has_finalizer;
    enum kind kind;
    size_t elements, serial;
    uint32_t hash;
    int count; /* the tracer may have lowered the real one, for blocks that are lost */
    int parent, parent_edge;
    struct edge edges[EDGES];
};

struct graph {
    struct node nodes[NODES];
    unsigned seed;
    struct element *root;
};

static const struct cgc_layout *layout;
static long steps;
static bool defers;
static _Atomic size_t last_serial, registered, finalized;
static _Atomic bool *was_finalized; /* by serial number */

static size_t below(struct graph *graph, size_t limit)
{
    return (size_t)rand_r(&graph->seed) % limit;
}

static uintptr_t *edge_field(const struct node *node, struct element *block, int edge)
{
    return &block[(node->elements - 1) * edge / (EDGES - 1)].edges[edge];
}

static struct element *follow(const struct node *node, struct element *block, int edge)
{
    return (struct element *)(*edge_field(node, block, edge) - node->edges[edge].offset);
}

static struct element *block_of(const struct graph *graph, int id)
{
    const struct node *node = &graph->nodes[id];
    if (id == ROOT)
        return graph->root;
    return follow(&graph->nodes[node->parent], block_of(graph, node->parent), node->parent_edge);
}

static void find_reachable(struct graph *graph)
{
    int queue[NODES] = {ROOT}, count = 1;
    for (int id = 1; id < NODES; id++)
        graph->nodes[id].is_reachable = false;
    for (int next = 0; next < count; next++) {
        for (int edge = 0; edge < EDGES; edge++) {
            int id = graph->nodes[queue[next]].edges[edge].target;
            if (id == NONE || graph->nodes[id].is_reachable)
                continue;
            graph->nodes[id].is_reachable = true;
            graph->nodes[id].parent = queue[next];
            graph->nodes[id].parent_edge = edge;
            queue[count++] = id;
        }
    }
}

static int pick(struct graph *graph, bool reachable)
{
    for (size_t start = below(graph, NODES), i = 0; i < NODES; i++) {
        int id = (int)((start + i) % NODES);
        if (graph->nodes[id].is_reachable == reachable)
            return id;
    }
    return NONE;
}

static void finalize(void *block, void *unused)
{
    (void)unused;
    size_t serial = ((struct element *)block)->serial;
    MUST(serial > 0 && serial <= last_serial && !atomic_exchange(&was_finalized[serial], true));
    finalized++;
}

static struct element *allocate_node(struct graph *graph, int id)
{
    static void *(*const allocators[])(const struct cgc_layout *, size_t) = {
        [TYPED] = cgc_malloc_typed, [MOVABLE] = cgc_malloc_movable, [COUNTED] = cgc_malloc_counted};
    const enum kind kinds[] = {PLAIN, TYPED, MOVABLE, MOVABLE, MOVABLE, COUNTED, COUNTED, COUNTED};
    const size_t limits[] = {1, 1, 1, 2, 2, 10, 100, 1200};
    struct node *node = &graph->nodes[id];
    *node = (struct node){.kind = kinds[below(graph, 8)], .serial = ++last_serial, .count = 1};
    node->elements = 1 + below(graph, limits[below(graph, 8)]);
    for (int edge = 0; edge < EDGES; edge++)
        node->edges[edge].target = NONE;
    struct element *block = node->kind == PLAIN ? cgc_malloc(node->elements * sizeof *block)
                                                : allocators[node->kind](layout, node->elements);
    MUST(block != NULL);
    block->serial = node->serial;
    node->hash = below(graph, 2) ? cgc_identity_hash(block) : 0;
    node->has_finalizer = below(graph, 2);
    registered += node->has_finalizer;
    MUST(!node->has_finalizer || cgc_set_finalizer(block, finalize, NULL) == 0);
    return block;
}

/* Only counted blocks release what they hold. Every other holder that is lost forgets a count. */
static void expect_release(struct graph *graph, int id)
{
    struct node *node = id == NONE ? NULL : &graph->nodes[id];
    if (node == NULL || node->kind != COUNTED || --node->count > 0)
        return;
    MUST(defers || !node->has_finalizer || was_finalized[node->serial]);
    for (int edge = 0; edge < EDGES; edge++)
        expect_release(graph, node->edges[edge].target);
}

/* Takes over a reference to `block`. Prefers an empty edge, so that the graph grows. */
static void link_from_anywhere(struct graph *graph, int target, struct element *block)
{
    int id, edge, tries = target == NONE ? 1 : 12;
    do {
        id = pick(graph, true);
        edge = (int)below(graph, EDGES);
    } while (graph->nodes[id].edges[edge].target != NONE && --tries > 0);
    struct node *node = &graph->nodes[id];
    struct element *holder = block_of(graph, id), *old_block = follow(node, holder, edge);
    int old = node->edges[edge].target;
    node->edges[edge] = (struct edge){target, 0};
    if (target != NONE && graph->nodes[target].kind != COUNTED) {
        size_t size = graph->nodes[target].elements * sizeof *block;
        const uintptr_t offsets[] = {
            0, 0, size, below(graph, size), (uintptr_t)0xfff9 << 48, (uintptr_t)1 << 61};
        node->edges[edge].offset = offsets[below(graph, 6)];
    }
    *edge_field(node, holder, edge) = (uintptr_t)block + node->edges[edge].offset;
    if (old != NONE && graph->nodes[old].kind == COUNTED)
        cgc_release(old_block);
    expect_release(graph, old);
    cgc_keep_alive(holder);
}

static NOINLINE void take_step(struct graph *graph)
{
    size_t choice = below(graph, 20);
    int id = pick(graph, choice >= 10);
    if (id == NONE || id == ROOT)
        return;
    if (choice < 10) {
        link_from_anywhere(graph, id, allocate_node(graph, id));
    } else if (choice < 13) {
        struct element *block = block_of(graph, id);
        graph->nodes[id].count++;
        link_from_anywhere(graph, id, graph->nodes[id].kind == COUNTED ? cgc_retain(block) : block);
    } else {
        link_from_anywhere(graph, NONE, NULL);
    }
    find_reachable(graph);
}

static NOINLINE void check_graph(const struct graph *graph)
{
    for (int id = 0; id < NODES; id++) {
        const struct node *node = &graph->nodes[id];
        if (!node->is_reachable)
            continue;
        struct element *block = block_of(graph, id);
        MUST(cgc_base(block) == block && block->serial == node->serial);
        MUST(!was_finalized[node->serial]);
        MUST(node->hash == 0 || cgc_identity_hash(block) == node->hash);
        for (int edge = 0; edge < EDGES; edge++) {
            int target = node->edges[edge].target;
            MUST(follow(node, block, edge) == (target == NONE ? NULL : block_of(graph, target)));
        }
    }
}

static void *run_graph(void *argument)
{
    struct graph *graph = argument;
    graph->root = allocate_node(graph, ROOT);
    graph->nodes[ROOT].is_reachable = true;
    for (long step = 1; step <= steps; step++) {
        take_step(graph);
        if (step % STEPS_BETWEEN_CHECKS != 0)
            continue;
        wipe_dead_frames();
        if (step % (4 * STEPS_BETWEEN_CHECKS) == 0)
            cgc_collect();
        else if (defers)
            cgc_run_releases();
        check_graph(graph);
    }
    graph->root = NULL;
    return NULL;
}

int main(int argc, char **argv)
{
    static struct graph graphs[MOST_THREADS];
    MUST(argc == 5);
    long count = strtol(argv[3], NULL, 10);
    MUST(count > 0 && count <= MOST_THREADS);
    steps = strtol(argv[2], NULL, 10);
    defers = strcmp(argv[4], "deferred") == 0;
    cgc_defer_releases(defers);
    layout = cgc_layout_of(sizeof(struct element), (size_t[]){8, 16, 24, 32}, EDGES);
    was_finalized = calloc(count * (steps + 1) + 1, sizeof *was_finalized);
    pthread_t threads[MOST_THREADS];
    for (int i = 0; i < count; i++) {
        graphs[i].seed = (unsigned)strtoul(argv[1], NULL, 10) * MOST_THREADS + i;
        threads[i] = start_thread(run_graph, &graphs[i]);
    }
    for (int i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    for (int i = 0; i < 3; i++)
        MUST(cgc_collect() == 0);
    MUST(finalized > (size_t)steps / 16 && finalized + NODES / 2 >= registered);
}
