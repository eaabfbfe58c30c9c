/* A property test: random allocate, free, realloc, link and unlink steps on a graph of blocks,
 * beside an exact model of which blocks are reachable.
 *
 *     model SEED STEPS THREADS
 *
 * No reachable block may ever change. With THREADS 0 it also checks that a full collection leaves
 * no unreachable one. Otherwise each thread has a graph of its own, and stops the others at random
 * instructions by collecting. */
#include "support/scenario.h"

#include <cgc.h>
#include <malloc.h>
#include <stdbool.h>

enum { NODES = 400, EDGES = 4, ROOT = 0, NONE = -1, STEPS_BETWEEN_CHECKS = 250, MOST_THREADS = 8 };

struct node {
    enum { VACANT, REACHABLE, LOST } state;
    uintptr_t inverted_address; /* so that the model keeps nothing alive */
    size_t size;
    uint32_t serial;
    int edges[EDGES];
};

struct graph {
    struct node nodes[NODES];
    unsigned seed;
    uint32_t last_serial;
    void *root;
};

static long steps;
static bool exact;

static size_t below(struct graph *graph, size_t limit)
{
    return (size_t)rand_r(&graph->seed) % limit;
}

static char *address_of(const struct node *node)
{
    return (char *)~node->inverted_address;
}

/* The first word is the serial number; the edges are spread over the rest, pages apart if it can.
 */
static uintptr_t *edge_field(const struct node *node, int edge)
{
    return (uintptr_t *)address_of(node) + 1 + (node->size / sizeof(void *) - 1) / EDGES * edge;
}

/* Stores a pointer to the start, the middle or the end, sometimes with a tag. */
static void write_edge(struct graph *graph, struct node *node, int edge)
{
    uintptr_t word = 0;
    if (node->edges[edge] != NONE) {
        const struct node *target = &graph->nodes[node->edges[edge]];
        const size_t offsets[] = {0, 0, target->size, below(graph, target->size)};
        word = (uintptr_t)address_of(target) + offsets[below(graph, 4)];
        word |= below(graph, 8) == 0 ? (uintptr_t)0xfff9 << 48 : 0;
    }
    *edge_field(node, edge) = word;
}

static void format(struct graph *graph, struct node *node, void *block, size_t size)
{
    MUST(block != NULL);
    memset(block, 0, malloc_usable_size(block));
    node->inverted_address = ~(uintptr_t)block;
    node->size = size;
    *(uint32_t *)block = node->serial = ++graph->last_serial;
    for (int edge = 0; edge < EDGES; edge++)
        write_edge(graph, node, edge);
}

static void find_reachable(struct graph *graph)
{
    int queue[NODES] = {ROOT}, count = 1;
    for (int id = 1; id < NODES; id++)
        graph->nodes[id].state = graph->nodes[id].state == VACANT ? VACANT : LOST;
    for (int next = 0; next < count; next++) {
        for (int edge = 0; edge < EDGES; edge++) {
            int id = graph->nodes[queue[next]].edges[edge];
            if (id != NONE && graph->nodes[id].state == LOST) {
                graph->nodes[id].state = REACHABLE;
                queue[count++] = id;
            }
        }
    }
}

static int pick(struct graph *graph, bool reachable)
{
    for (size_t start = below(graph, NODES), i = 0; i < NODES; i++) {
        int id = (int)((start + i) % NODES);
        if ((graph->nodes[id].state == REACHABLE) == reachable)
            return id;
    }
    return NONE;
}

static size_t random_size(struct graph *graph)
{
    const size_t limits[] = {32, 32, 32, 200, 200, 3000, 20000, 150000};
    size_t size = (1 + EDGES) * sizeof(void *) + below(graph, limits[below(graph, 8)]);
    return below(graph, 8) == 0 ? (size + 63) / 64 * 64 : size;
}

/* Prefers an empty edge, so that the graph grows. */
static void link_from_anywhere(struct graph *graph, int target)
{
    struct node *node;
    int edge, tries = target == NONE ? 1 : 12;
    do {
        node = &graph->nodes[pick(graph, true)];
        edge = (int)below(graph, EDGES);
    } while (node->edges[edge] != NONE && --tries > 0);
    node->edges[edge] = target;
    write_edge(graph, node, edge);
}

static void allocate_node(struct graph *graph, int id)
{
    size_t size = random_size(graph);
    /* An aligned block that fills its slot is also kept by a pointer to the next one. */
    void *volatile block = size % 64 == 0 && !exact ? aligned_alloc(64, size) : malloc(size);
    graph->nodes[id] = (struct node){.state = LOST, .edges = {NONE, NONE, NONE, NONE}};
    format(graph, &graph->nodes[id], block, size);
    if (id != ROOT)
        link_from_anywhere(graph, id);
    else
        graph->root = block;
    block = NULL;
}

static void redirect(struct graph *graph, int from, int to)
{
    for (struct node *node = graph->nodes; node < graph->nodes + NODES; node++) {
        for (int edge = 0; edge < EDGES && node->state == REACHABLE; edge++) {
            if (node->edges[edge] == from) {
                node->edges[edge] = to;
                write_edge(graph, node, edge);
            }
        }
    }
}

/* While a node is rewritten, only the stack holds it and its targets. */
static void free_or_move(struct graph *graph, int id, bool move)
{
    struct node *node = &graph->nodes[id];
    void *volatile held[EDGES + 1] = {address_of(node)};
    for (int edge = 0; edge < EDGES; edge++)
        held[edge + 1] =
            node->edges[edge] == NONE ? NULL : address_of(&graph->nodes[node->edges[edge]]);
    if (move) {
        size_t size = random_size(graph);
        held[0] = realloc(held[0], size);
        MUST(held[0] != NULL && *(uint32_t *)held[0] == node->serial);
        format(graph, node, held[0], size);
        redirect(graph, id, id);
    } else {
        redirect(graph, id, NONE);
        free(held[0]);
        node->state = VACANT;
    }
    for (int i = 0; i <= EDGES; i++)
        held[i] = NULL;
}

static NOINLINE void take_step(struct graph *graph)
{
    size_t choice = below(graph, 20);
    int id = pick(graph, choice >= 10);
    if (id == NONE || id == ROOT)
        return;
    if (choice < 10)
        allocate_node(graph, id);
    else if (choice < 14)
        link_from_anywhere(graph, id);
    else if (choice < 16)
        link_from_anywhere(graph, NONE);
    else
        free_or_move(graph, id, choice > 16);
    find_reachable(graph);
}

static bool is_intact(const struct node *node)
{
    return malloc_usable_size(address_of(node)) >= node->size &&
           *(uint32_t *)address_of(node) == node->serial;
}

static NOINLINE void check_graph(const struct graph *graph, bool garbage_is_gone)
{
    for (const struct node *node = graph->nodes; node < graph->nodes + NODES; node++) {
        MUST(node->state != LOST || !garbage_is_gone || !is_intact(node));
        MUST(node->state != REACHABLE || is_intact(node));
        for (int edge = 0; edge < EDGES && node->state == REACHABLE; edge++) {
            const struct node *target =
                node->edges[edge] == NONE ? NULL : &graph->nodes[node->edges[edge]];
            uintptr_t address = *edge_field(node, edge) << 16 >> 16;
            MUST(target ? address - (uintptr_t)address_of(target) <= target->size : address == 0);
        }
    }
}

static void *run_graph(void *argument)
{
    struct graph *graph = argument;
    allocate_node(graph, ROOT);
    graph->nodes[ROOT].state = REACHABLE;
    for (long step = 1; step <= steps; step++) {
        take_step(graph);
        if (step % STEPS_BETWEEN_CHECKS != 0)
            continue;
        bool collects = step % (8 * STEPS_BETWEEN_CHECKS) == 0;
        wipe_dead_frames();
        if (collects)
            cgc_collect();
        check_graph(graph, collects && exact);
    }
    return NULL;
}

int main(int argc, char **argv)
{
    static struct graph graphs[MOST_THREADS];
    MUST(argc == 4);
    long count = strtol(argv[3], NULL, 10);
    MUST(count <= MOST_THREADS);
    steps = strtol(argv[2], NULL, 10);
    exact = count == 0;
    pthread_t threads[MOST_THREADS];
    for (int i = 0; i < MOST_THREADS; i++)
        graphs[i].seed = (unsigned)strtoul(argv[1], NULL, 10) * MOST_THREADS + i;
    for (int i = 1; i < count; i++)
        threads[i] = start_thread(run_graph, &graphs[i]);
    run_graph(graphs);
    for (int i = 1; i < count; i++)
        pthread_join(threads[i], NULL);
}
