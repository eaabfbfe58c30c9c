/* Finalizers, pins and weak references, where a snapshot goes through their tables. A stale word
 * may keep any one block, so there are many. */
#include "catch_snapshot.h"

#include <pthread.h>

enum { COUNT = 40000, STRAGGLERS = 20, CHAIN = 4 };

static void **new_table(void)
{
    return calloc(COUNT, sizeof(void *));
}

struct node {
    struct node *next;
    void *payload;
    bool is_finalized;
};

static void finalize_node(void *block, void *calls)
{
    struct node *node = block;
    check_block(node->payload, 3);
    MUST(!node->is_finalized && (node->next == NULL || !node->next->is_finalized));
    node->is_finalized = true;
    ++*(int *)calls;
}

static NOINLINE struct node *new_chain(int *calls)
{
    struct node *head = NULL;
    for (int i = 0; i < CHAIN; i++) {
        struct node *node = malloc(sizeof *node);
        *node = (struct node){head, make_block(3), false};
        MUST(cgc_set_finalizer(head = node, finalize_node, calls) == 0);
    }
    return head;
}

static void finalizers_run_in_order(void)
{
    static int early_calls, calls;
    void **kept = new_table();
    for (int i = 0; i < COUNT / CHAIN; i++) {
        kept[i] = new_chain(&early_calls);
        new_chain(&calls);
    }
    leak_through_three_cycles();
    cgc_run_finalizers();
    MUST(calls >= COUNT - STRAGGLERS && early_calls == 0);
    cgc_keep_alive(kept);
}

static void must_not_run(void *block, void *context)
{
    (void)block, (void)context;
    MUST(false);
}

static void tables_keep_blocks(void)
{
    static uintptr_t pinned[BLOCK_COUNT];
    void *keys[BLOCK_COUNT];
    struct cgc_ephemeron *entries[BLOCK_COUNT], *further[BLOCK_COUNT];
    make_blocks(keys);
    for (int id = 0; id < BLOCK_COUNT; id++) {
        void *block = make_block(id), *value = make_block(id);
        MUST(cgc_pin(block) == 0 && cgc_set_finalizer(keys[id], must_not_run, make_block(id)) == 0);
        pinned[id] = ~(uintptr_t)block;
        further[id] = cgc_ephemeron_new(value, make_block(id));
        entries[id] = cgc_ephemeron_new(keys[id], value);
    }
    leak_through_three_cycles();
    for (int id = 0; id < BLOCK_COUNT; id++) {
        void *context, *value, *last;
        MUST(cgc_get_finalizer(keys[id], &context) == must_not_run);
        MUST(cgc_ephemeron_get(entries[id], &value) == keys[id]);
        MUST(cgc_ephemeron_get(further[id], &last) == value);
        check_block((void *)~pinned[id], id);
        check_block(context, id);
        check_block(value, id);
        check_block(last, id);
    }
}

/* A link that outlived its holder would clear a word of the slot's next block. */
static void orphaned_links_end(void)
{
    void *target = make_block(0), **kept = new_table(), **successors = new_table();
    for (int i = 0; i < COUNT; i++) {
        MUST(cgc_weak_new(target) != NULL);
        kept[i] = cgc_weak_new(target);
    }
    leak_through_three_cycles();
    for (int i = 0; i < COUNT; i++)
        *(long *)(successors[i] = cgc_malloc_pointer_free(sizeof(long))) = -1;
    for (int i = 0; i < COUNT; i++)
        MUST(cgc_weak_get(kept[i]) == target);
    free(target);
    for (int i = 0; i < COUNT; i++)
        MUST(*(long *)successors[i] == -1 && cgc_weak_get(kept[i]) == NULL);
}

/* Returns a stopped snapshot that was taken after `prepare`, with no cycle in between. */
static pid_t catch_snapshot_after(void (*prepare)(void))
{
    MUST(kill(catch_snapshot(), SIGCONT) == 0);
    leak_through_three_cycles();
    for (;;) {
        cgc_collect();
        uint64_t before = collections();
        cgc_disable();
        prepare();
        cgc_enable();
        wipe_dead_frames();
        pid_t snapshot = catch_snapshot();
        if (collections() == before)
            return snapshot;
    }
}

static struct cgc_weak *references[2][BLOCK_COUNT];

static NOINLINE void refer_to_garbage(void)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        references[0][id] = cgc_weak_new(make_block(id));
        references[1][id] = cgc_weak_new(make_block(id));
    }
}

static void link_is_read_meanwhile(void)
{
    void *revived[BLOCK_COUNT];
    pid_t snapshot = catch_snapshot_after(refer_to_garbage);
    for (int id = 0; id < BLOCK_COUNT; id++)
        revived[id] = cgc_weak_get(references[0][id]);
    MUST(kill(snapshot, SIGCONT) == 0);
    leak_through_three_cycles();
    check_blocks(revived);
    int cleared = 0;
    for (int id = 0; id < BLOCK_COUNT; id++) {
        MUST(cgc_weak_get(references[0][id]) == revived[id]);
        cleared += cgc_weak_get(references[1][id]) == NULL;
    }
    MUST(cleared > BLOCK_COUNT / 2);
}

static void read_link(void *block, void *calls)
{
    *(int *)calls += cgc_weak_get(*(struct cgc_weak **)block) == NULL;
}

static void finalizer_reads_a_link(void)
{
    static int calls;
    leak_through_three_cycles();
    for (int id = 0; id < BLOCK_COUNT; id++) {
        struct cgc_weak **holder = malloc(sizeof(void *));
        *holder = cgc_weak_new(holder);
        MUST(cgc_set_finalizer(holder, read_link, &calls) == 0);
    }
    leak_through_three_cycles();
    cgc_run_finalizers();
    MUST(calls > BLOCK_COUNT / 2);
}

enum { RARE_SIZE = 192000 };
static uintptr_t hidden[BLOCK_COUNT];

static void ignore(void *block, void *context)
{
    (void)block, (void)context;
}

static NOINLINE void hide_finalizable_blocks(void)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        void *block = calloc(1, RARE_SIZE);
        MUST(cgc_set_finalizer(block, ignore, NULL) == 0);
        hidden[id] = ~(uintptr_t)block;
    }
}

static void due_block_is_freed_meanwhile(void)
{
    void *successors[4];
    pid_t snapshot = catch_snapshot_after(hide_finalizable_blocks);
    int reused = 0;
    for (int id = 0; id < 4; id++) {
        free((void *)~hidden[id]);
        successors[id] = malloc(RARE_SIZE);
        reused += (uintptr_t)successors[id] == ~hidden[id];
        MUST(cgc_set_finalizer(successors[id], must_not_run, NULL) == 0);
    }
    MUST(reused > 0 && kill(snapshot, SIGCONT) == 0);
    leak_through_three_cycles();
    cgc_run_finalizers();
    cgc_keep_alive(successors);
}

static NOINLINE void hide_blocks(void)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        hidden[id] = ~(uintptr_t)make_block(id);
}

static void garbage_gets_a_link_meanwhile(void)
{
    pid_t snapshot = catch_snapshot_after(hide_blocks);
    for (int id = 0; id < BLOCK_COUNT; id++)
        references[0][id] = cgc_weak_new((void *)~hidden[id]);
    MUST(kill(snapshot, SIGCONT) == 0);
    leak_mib(64);
    for (int id = 0; id < BLOCK_COUNT; id++)
        check_block(cgc_weak_get(references[0][id]), id);
}

static void *compute(void *unused)
{
    for (volatile unsigned steps = 0;; steps++) {
    }
    return unused;
}

static struct cgc_ephemeron *late_entries[BLOCK_COUNT];

static NOINLINE void make_values_of_hidden_blocks(void *key)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        late_entries[id] = cgc_ephemeron_new(key, (void *)~hidden[id]);
}

/* To the collector, these pointers were in pieces: a thread was stopped while it computed. */
static void garbage_becomes_a_value_meanwhile(void)
{
    pthread_t thread;
    void *key = make_block(0);
    MUST(pthread_create(&thread, NULL, compute, NULL) == 0);
    pid_t snapshot = catch_snapshot_after(hide_blocks);
    make_values_of_hidden_blocks(key);
    wipe_dead_frames();
    MUST(kill(snapshot, SIGCONT) == 0);
    leak_through_three_cycles();
    for (int id = 0; id < BLOCK_COUNT; id++) {
        void *value;
        MUST(cgc_ephemeron_get(late_entries[id], &value) == key);
        check_block(value, id);
    }
}

static int late_calls;

static NOINLINE void hide_finalizable_nodes(void)
{
    for (int id = 0; id < BLOCK_COUNT; id++)
        hidden[id] = ~(uintptr_t)new_chain(&late_calls);
}

static NOINLINE void drop_holders_of_hidden_nodes(void)
{
    for (int id = 0; id < BLOCK_COUNT; id++) {
        struct node *node = malloc(sizeof *node);
        *node = (struct node){(void *)~hidden[id], make_block(3), false};
        MUST(cgc_set_finalizer(node, finalize_node, &late_calls) == 0);
    }
}

static void due_block_gets_a_holder_meanwhile(void)
{
    pthread_t thread;
    MUST(pthread_create(&thread, NULL, compute, NULL) == 0);
    pid_t snapshot = catch_snapshot_after(hide_finalizable_nodes);
    drop_holders_of_hidden_nodes();
    wipe_dead_frames();
    MUST(kill(snapshot, SIGCONT) == 0);
    leak_through_three_cycles();
    cgc_run_finalizers();
    MUST(late_calls > BLOCK_COUNT * CHAIN / 2);
}

SCENARIO_MAIN(SCENARIO(finalizers_run_in_order), SCENARIO(tables_keep_blocks),
              SCENARIO(orphaned_links_end), SCENARIO(link_is_read_meanwhile),
              SCENARIO(finalizer_reads_a_link), SCENARIO(due_block_is_freed_meanwhile),
              SCENARIO(garbage_gets_a_link_meanwhile), SCENARIO(garbage_becomes_a_value_meanwhile),
              SCENARIO(due_block_gets_a_holder_meanwhile))
