/* Scenarios for counted blocks whose releases are deferred. */
#include "api/counted_nodes.h"

#include <ucontext.h>

HELPER ssize_t run_releases(void)
{
    wipe_dead_frames();
    ssize_t count = cgc_run_releases();
    MUST(count >= 0);
    return count;
}

/* Nothing is retained for reading, and other threads drop what is being read. */
static void *borrow_trees(void *argument)
{
    unsigned seed = (uintptr_t)argument;
    for (int step = 1; step <= 2000; step++) {
        struct node *seen = places[rand_r(&seed) % PLACES];
        seen = seen ? seen->left : NULL;
        struct node *tree = make_node(make_tree(2), seen ? cgc_retain(seen->left) : make_tree(0));
        cgc_release(atomic_exchange(&places[rand_r(&seed) % PLACES], tree));
        if (step % 200 == 0)
            run_releases();
        if (seen)
            check_tree(seen);
    }
    return NULL;
}

static void deferred_among_threads(void)
{
    cgc_defer_releases(true);
    run_threads(borrow_trees);
    for (int i = 0; i < 3; i++)
        run_releases();
    MUST(finalized <= made && finalized >= made - 5 * STRAGGLERS);
}

static struct node *volatile locals[MANY];

HELPER void make_waiting_pairs(void)
{
    for (int id = 0; id < MANY; id++)
        cgc_release(locals[id] = make_node(make_leaf(), make_leaf()));
}

static void deferred_releases(void)
{
    cgc_defer_releases(true);
    make_waiting_pairs();
    collect();
    MUST(run_releases() == 0 && finalized == 0);

    /* Half of each pair is now held only by a root, and the other half only by the heap. */
    struct node **in_heap = calloc(MANY, sizeof(void *));
    for (int id = 0; id < MANY; id++) {
        in_heap[id] = locals[id]->right;
        locals[id] = locals[id]->left;
    }
    uint64_t collections = statistics().collections;
    MUST(run_releases() >= MANY - STRAGGLERS && statistics().collections == collections);
    MUST(finalized >= MANY - STRAGGLERS && finalized <= MANY);
    for (int id = 0; id < MANY; id++) {
        MUST(is_alive(locals[id]));
        in_heap[id] = id % 2 ? cgc_retain(locals[id]) : NULL;
        locals[id] = NULL;
    }
    cgc_disable();
    FAILS_WITH(EAGAIN, cgc_run_releases() == -1);
    cgc_enable();
    collect();
    MUST(finalized >= MANY * 3 / 2 - 2 * STRAGGLERS && finalized <= MANY * 3 / 2);

    cgc_defer_releases(false);
    int ended = 0;
    for (int id = 1; id < MANY; id += 2) {
        MUST(is_alive(in_heap[id]));
        cgc_release(in_heap[id]);
        ended += cgc_base(in_heap[id]) == NULL;
    }
    MUST(ended >= MANY / 2 - STRAGGLERS);
}

static void deferred_memory_is_bounded(void)
{
    cgc_defer_releases(true);
    for (int round = 0; round < 100; round++) {
        struct node *head = NULL;
        for (int i = 0; i < 20000; i++)
            head = make_node(head, NULL);
        cgc_release(head);
        MUST(statistics().used_bytes < 16 << 20);
    }
    MUST(statistics().reclaimed_bytes < 1 << 20);
    for (int i = 0; i < 8 * MANY; i++)
        cgc_release(make_leaf());
    MUST(finalized >= 6 * MANY);
}

static void borrow_on_this_stack(void)
{
    struct node *volatile borrowed[MANY];
    for (int id = 0; id < MANY; id++)
        cgc_release(borrowed[id] = make_leaf());
    MUST(run_releases() == 0 && finalized == 0);
}

static void deferred_on_a_heap_stack(void)
{
    ucontext_t back, coroutine;
    cgc_defer_releases(true);
    MUST(getcontext(&coroutine) == 0);
    coroutine.uc_stack = (stack_t){.ss_sp = malloc(1 << 17), .ss_size = 1 << 17};
    coroutine.uc_link = &back;
    makecontext(&coroutine, borrow_on_this_stack, 0);
    MUST(swapcontext(&back, &coroutine) == 0);
    run_releases();
    MUST(finalized >= MANY - STRAGGLERS);
}

static struct cgc_weak *rivals[MANY];
static struct node *rescued[MANY];

static void rescue_rivals(void *block, void *unused)
{
    for (int id = 0; id < MANY; id++)
        rescued[id] = rescued[id] ? rescued[id] : cgc_retain(cgc_weak_get(rivals[id]));
    note_end(block, unused);
}

HELPER void make_rivals(void)
{
    for (int id = 0; id < MANY; id++) {
        struct node *rival = make_node(NULL, NULL);
        rivals[id] = cgc_weak_new(rival);
        cgc_release(rival);
        cgc_release(with(rescue_rivals, make_node(NULL, NULL)));
    }
}

/* One scan claims them all, and the first finalizer retains those whose turn has not come. */
static void retained_after_a_scan(void)
{
    cgc_defer_releases(true);
    cgc_disable();
    make_rivals();
    cgc_enable();
    MUST(run_releases() >= 2 * (MANY - STRAGGLERS));
    int count = 0;
    for (int id = 0; id < MANY; id++) {
        MUST(rescued[id] == NULL || is_alive(rescued[id]));
        count += rescued[id] != NULL;
    }
    MUST(count > MANY / 2);
}

SCENARIO_MAIN(SCENARIO(deferred_among_threads), SCENARIO(deferred_releases),
              SCENARIO(deferred_memory_is_bounded), SCENARIO(deferred_on_a_heap_stack),
              SCENARIO(retained_after_a_scan))
