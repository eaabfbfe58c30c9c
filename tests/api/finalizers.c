/* When finalizers run, in which order, and what they may do. */
#include "api/garbage.h"

#include <semaphore.h>
#include <sys/wait.h>

enum { EDGES = 2, MOST_NODES = 100000 };

struct node {
    struct node *edges[EDGES];
    size_t id;
};

static size_t finalized;
static size_t turns[MOST_NODES]; /* when each node was finalized, from 1 */
static struct node *volatile kept[MANY];

static void note_turn(void *block, void *context)
{
    const struct node *node = block;
    MUST(context == NULL && turns[node->id] == 0);
    turns[node->id] = ++finalized;
    for (int i = 0; i < EDGES; i++)
        MUST(node->edges[i] == NULL || node->edges[i]->id < MOST_NODES); /* not poisoned */
}

static struct node *make_node(size_t id, cgc_finalizer *finalizer)
{
    struct node *node = cgc_malloc(sizeof *node);
    node->id = id;
    MUST(cgc_set_finalizer(node, finalizer, NULL) == 0);
    return node;
}

static NOINLINE void drop_nodes(cgc_finalizer *finalizer)
{
    for (size_t id = 0; id < MANY; id++)
        make_node(id, finalizer);
}

static void expect_most_finalized(size_t count)
{
    collect();
    MUST(finalized <= count && finalized >= count - count * STRAGGLERS / MANY);
}

static void check_subject(void *block, void *id)
{
    check_block(block, *(int *)id);
    finalized++;
}

static NOINLINE void make_subjects_with_contexts(void)
{
    for (int id = 0; id < MANY; id++) {
        int *context = cgc_malloc(sizeof *context);
        *context = id;
        MUST(cgc_set_finalizer(kept[id] = make_subject(id), check_subject, context) == 0);
    }
}

static void runs_once_and_then_the_block_goes(void)
{
    make_subjects_with_contexts();
    collect();
    MUST(finalized == 0);
    memset((void *)kept, 0, sizeof kept);
    expect_most_finalized(MANY);
    expect_subjects_reclaimed();
    expect_most_finalized(MANY);
}

static void count(void *block, void *context)
{
    (void)block, (void)context;
    finalized++;
}

static NOINLINE void drop_own_contexts(void)
{
    for (int id = 0; id < MANY; id++) {
        char *block = cgc_malloc_pointer_free(32);
        MUST(cgc_set_finalizer(block, count, block + 8) == 0);
    }
}

static void context_in_the_block(void)
{
    drop_own_contexts();
    expect_most_finalized(MANY);
}

static void never(void *block, void *context)
{
    (void)block, (void)context;
    MUST(!"called");
}

static NOINLINE void replace_cancel_free_and_move(void)
{
    for (size_t id = 0; id < MANY; id++) {
        void *context = &context;
        struct node *node = make_node(id, never);
        MUST(cgc_get_finalizer(node, &context) == never && context == NULL);
        MUST(cgc_set_finalizer(node, note_turn, NULL) == 0);
        node = realloc(node, 1000);
        MUST(cgc_get_finalizer(node, NULL) == note_turn);

        MUST(cgc_set_finalizer(node = make_node(id, never), NULL, NULL) == 0);
        MUST(cgc_get_finalizer(node, NULL) == NULL);
        FAILS_WITH(EINVAL, cgc_set_finalizer(&node->id, never, NULL) == -1);
        FAILS_WITH(EINVAL, cgc_set_finalizer(turns, never, NULL) == -1);
        free(make_node(id, never));
    }
}

static void replaced_cancelled_freed_and_moved(void)
{
    replace_cancel_free_and_move();
    expect_most_finalized(MANY);
}

enum { GRAPHS = MANY, GRAPH_NODES = 12 };

/* For each node, a bit for each node of its graph that it leads to. */
static unsigned leads_to[GRAPHS * GRAPH_NODES];

/* Random edges, through plain and typed nodes, with and without finalizers. */
static NOINLINE void drop_graph(size_t first, unsigned *seed)
{
    const struct cgc_layout *layout = cgc_layout_of(sizeof(struct node), (size_t[]){0, 8}, EDGES);
    struct node *nodes[GRAPH_NODES];
    for (size_t i = 0; i < GRAPH_NODES; i++) {
        nodes[i] = i % 2 ? cgc_malloc_typed(layout, 1) : cgc_malloc(sizeof(struct node));
        nodes[i]->id = first + i;
        MUST(cgc_set_finalizer(nodes[i], i % 3 ? note_turn : NULL, NULL) == 0);
    }
    for (size_t edge = 0; edge < GRAPH_NODES * 3 / 2; edge++) {
        size_t from = edge % GRAPH_NODES, to = rand_r(seed) % GRAPH_NODES;
        nodes[from]->edges[edge / GRAPH_NODES] = nodes[to];
        leads_to[first + from] |= 1U << to;
    }
    for (size_t via = 0; via < GRAPH_NODES; via++) {
        for (size_t i = first; i < first + GRAPH_NODES; i++)
            leads_to[i] |= leads_to[i] >> via & 1 ? leads_to[first + via] : 0;
    }
}

static void order_in_random_graphs(void)
{
    unsigned seed = 1;
    for (size_t graph = 0; graph < GRAPHS; graph++)
        drop_graph(graph * GRAPH_NODES, &seed);
    expect_most_finalized(GRAPHS * GRAPH_NODES * 2 / 3);
    size_t ordered_pairs = 0;
    for (size_t a = 0; a < GRAPHS * GRAPH_NODES; a++) {
        for (size_t i = a % GRAPH_NODES, j = 0, b = a - i; i % 3 && j < GRAPH_NODES; j++, b++) {
            if (turns[b] == 0 || !(leads_to[a] >> j & 1) || leads_to[b] >> i & 1)
                continue;
            MUST(turns[a] != 0 && turns[a] < turns[b]);
            ordered_pairs++;
        }
    }
    MUST(ordered_pairs > GRAPHS);
}

/* The nodes that it ends with are the ones that stale words may keep, and they lead nowhere. */
static NOINLINE void drop_long_list(void)
{
    struct node *last = kept[0] = make_node(0, note_turn);
    for (size_t id = 1; id < MOST_NODES; id++)
        last = last->edges[0] = make_node(id, note_turn);
    kept[0] = NULL;
}

static void long_list_in_one_collection(void)
{
    drop_long_list();
    collect();
    MUST(finalized > MANY);
    for (size_t id = 0; id < finalized; id++)
        MUST(turns[id] == id + 1);
}

static void resurrect(void *block, void *context)
{
    struct node *node = block;
    note_turn(node, context);
    node->edges[0] = make_node(MANY + node->id, NULL);
    kept[node->id] = node;
    if (node->id % 64 == 0)
        MUST(cgc_collect() == 0 && cgc_run_finalizers() == 0);
    errno = EIO;
}

static NOINLINE size_t drop_resurrected_again(void)
{
    size_t resurrected = 0;
    for (size_t id = 0; id < MANY; id++) {
        if (kept[id] == NULL)
            continue;
        MUST(kept[id]->id == id && kept[id]->edges[0]->id == MANY + id);
        MUST(cgc_set_finalizer(kept[id], id % 2 ? count : NULL, NULL) == 0);
        kept[id] = NULL;
        resurrected++;
    }
    return resurrected;
}

static void allocating_collecting_and_resurrecting(void)
{
    drop_nodes(resurrect);
    errno = 0;
    expect_most_finalized(MANY);
    MUST(errno == 0);
    collect();
    MUST(drop_resurrected_again() == finalized);
    expect_most_finalized(MANY + MANY / 2);
}

/* Both children are in the queue by now. */
static void free_and_move_children(void *block, void *context)
{
    struct node *node = block;
    (void)context;
    free(node->edges[0]);
    MUST(realloc(node->edges[1], 2000) != NULL);
    free(node);
}

static NOINLINE void drop_families(void)
{
    for (size_t id = 0; id < MANY; id++) {
        struct node *parent = make_node(id, free_and_move_children);
        parent->edges[0] = make_node(id, never);
        parent->edges[1] = make_node(id, note_turn);
    }
}

static void freeing_in_a_finalizer(void)
{
    drop_families();
    expect_most_finalized(MANY);
}

static void not_inside_plain_malloc(void)
{
    drop_nodes(note_turn);
    leak_mib(24);
    MUST(finalized == 0 && statistics().due_finalizers >= MANY - STRAGGLERS);
    MUST(cgc_malloc(1 << 20) != NULL && finalized >= MANY - STRAGGLERS);
}

static void deferred(void)
{
    cgc_defer_finalizers(true);
    drop_nodes(note_turn);
    collect();
    collect();
    MUST(cgc_malloc(1 << 20) != NULL && finalized == 0); /* it may collect, and find a straggler */
    size_t due = statistics().due_finalizers;
    MUST(due >= MANY - STRAGGLERS);
    MUST(cgc_run_finalizers() == due && finalized == due && cgc_run_finalizers() == 0);
}

static void making_room(void)
{
    MUST(cgc_set_options("max_heap=32M") == 0);
    for (int i = 0; i < 40; i++) {
        void *block = cgc_malloc_pointer_free(7 << 20);
        MUST(block != NULL && cgc_set_finalizer(block, count, NULL) == 0);
    }
    MUST(finalized >= 36);
}

static sem_t entered, released;

static void block_first_time(void *block, void *context)
{
    note_turn(block, context);
    if (finalized == 1)
        MUST(sem_post(&entered) == 0 && sem_wait(&released) == 0);
}

static void *run_finalizers(void *unused)
{
    cgc_run_finalizers();
    return unused;
}

static void one_thread_at_a_time_and_fork(void)
{
    MUST(sem_init(&entered, 0, 0) == 0 && sem_init(&released, 0, 0) == 0);
    cgc_defer_finalizers(true);
    drop_nodes(block_first_time);
    collect();
    pthread_t runner = start_thread(run_finalizers, NULL);
    MUST(sem_wait(&entered) == 0 && cgc_run_finalizers() == 0);
    MUST(pthread_cancel(runner) == 0); /* which must wait until all have run */
    int status = 1;
    if (fork() == 0)
        _exit(cgc_run_finalizers() < MANY - STRAGGLERS);
    MUST(wait(&status) > 0 && status == 0);
    MUST(sem_post(&released) == 0 && pthread_join(runner, NULL) == 0);
    MUST(finalized >= MANY - STRAGGLERS);
}

SCENARIO_MAIN(SCENARIO(runs_once_and_then_the_block_goes), SCENARIO(context_in_the_block),
              SCENARIO(replaced_cancelled_freed_and_moved), SCENARIO(order_in_random_graphs),
              SCENARIO(long_list_in_one_collection),
              SCENARIO(allocating_collecting_and_resurrecting), SCENARIO(freeing_in_a_finalizer),
              SCENARIO(not_inside_plain_malloc), SCENARIO(deferred), SCENARIO(making_room),
              SCENARIO(one_thread_at_a_time_and_fork))
