/* Scenarios for counted blocks. */
#include "api/counted_nodes.h"

#include <sys/wait.h>

static void end_after_holder(void *block, void *unused)
{
    const struct node *holder = (void *)((struct node *)block)->extra;
    MUST(cgc_base(holder) == holder && holder->health == FINALIZED);
    errno = EDOM;
    note_end(block, unused);
}

static void last_release_ends_at_once(void)
{
    MUST(cgc_retain(NULL) == NULL);
    cgc_release(NULL);
    struct node *shared = make_leaf(), *inner = with(end_after_holder, make_node(shared, NULL));
    struct node *root = with(note_end, make_node(inner, cgc_retain(shared)));
    struct cgc_weak *weak = cgc_weak_new(inner), *lasting = cgc_weak_new_lasting(inner);
    inner->extra = (uintptr_t)root;
    MUST(cgc_weak_retain(weak) == inner && cgc_retain(root) == root && cgc_retain(shared));
    cgc_release(inner);
    cgc_release(root);
    collect();
    MUST(finalized == 0);
    errno = 0;
    cgc_release(root);
    MUST(finalized == 2 && errno == 0 && !cgc_base(root) && !cgc_base(inner) && is_alive(shared));
    MUST(!cgc_weak_get(weak) && !cgc_weak_get(lasting) && !cgc_weak_retain(weak));

    /* Only a start, in a pointer field, is a reference. */
    enum { COUNT = 3000 };
    struct node *array = cgc_malloc_counted(node_layout(), COUNT), *plain = cgc_malloc(40);
    array[0] = (struct node){plain, (void *)&shared->right, (uintptr_t)shared, 0, 0};
    for (int i = 1; i < COUNT; i++)
        array[i].right = i % 100 ? cgc_retain(shared) : make_leaf();
    cgc_release(array);
    MUST(finalized == 1 + COUNT / 100 && is_alive(shared) && cgc_base(plain) == plain);
    cgc_release(shared);
    MUST(finalized == 2 + COUNT / 100);

    FAILS_WITH(EINVAL, cgc_malloc_counted(NULL, 1) == NULL);
    FAILS_WITH(ENOMEM, cgc_malloc_counted(node_layout(), SIZE_MAX / 8) == NULL);
    FAILS_WITH(ENOMEM, cgc_malloc_counted(node_layout(), (size_t)1 << 30) == NULL);
    FAILS_WITH(EINVAL, cgc_weak_retain(cgc_weak_new(plain)) == NULL);
}

static struct node *revived;

static void revive(void *block, void *unused)
{
    (void)unused;
    revived = cgc_retain(block);
}

static void borrow_self_and_collect(void *block, void *unused)
{
    cgc_release(cgc_retain(block));
    MUST(cgc_collect() == 0 && is_alive(block));
    note_end(block, unused);
}

/* As a destructor does. */
static void release_extra(void *block, void *unused)
{
    struct node *node = block;
    note_end(node, unused);
    cgc_release(reveal(node->extra));
    if (node->id % 5000 == 20) /* what is set aside must survive it */
        MUST(cgc_collect() == 0);
}

static void *drop_a_chain_of_finalizers(void *unused)
{
    enum { LENGTH = 20000 };
    struct node *head = NULL;
    for (int id = 0; id < LENGTH; id++) {
        struct node *node = with(release_extra, make_node(NULL, NULL));
        node->right = head ? (void *)((char *)head + 1) : NULL;
        node->extra = ~(uintptr_t)head;
        node->id = id;
        head = node;
    }
    finalized = 0;
    cgc_release(head);
    MUST(finalized == LENGTH);
    return unused;
}

static void run_on_small_stack(void *(*body)(void *), void *argument)
{
    pthread_attr_t attributes;
    pthread_t thread;
    MUST(pthread_attr_init(&attributes) == 0);
    MUST(pthread_attr_setstacksize(&attributes, 128 * 1024) == 0);
    MUST(pthread_create(&thread, &attributes, body, argument) == 0);
    MUST(pthread_join(thread, NULL) == 0);
}

static void finalizers_that_retain_and_release(void)
{
    cgc_defer_finalizers(true); /* a last release does not wait */
    cgc_release(make_node(with(revive, make_node(make_leaf(), NULL)), NULL));
    MUST(revived && is_alive(revived) && is_alive(revived->left) && finalized == 0);
    cgc_release(revived);
    MUST(finalized == 1 && !cgc_base(revived));

    struct node *last = with(borrow_self_and_collect, make_node(NULL, NULL));
    cgc_release(make_node(make_node(make_node(last, make_leaf()), make_leaf()), make_leaf()));
    MUST(finalized == 5 && cgc_run_finalizers() == 0);
    run_on_small_stack(drop_a_chain_of_finalizers, NULL);
}

static void *release_in_thread(void *block)
{
    cgc_release(block);
    return NULL;
}

static void chain_of_five_million(void)
{
    cgc_disable(); /* only to save time */
    struct node *head = make_leaf();
    for (int i = 0; i < 5000000; i++)
        head = i % 2 ? make_node(head, NULL) : make_node(NULL, head);
    hidden middle = hide(head->left->right);
    run_on_small_stack(release_in_thread, head);
    MUST(finalized == 1 && !cgc_base(reveal(middle)) && statistics().reclaimed_bytes == 0);
}

static void release_left(void *block, void *unused)
{
    struct node *node = block, *left = node->left;
    note_end(node, unused);
    node->left = NULL;
    cgc_release(left);
    MUST(cgc_base(node) == node);
}

/* Two nodes that nothing else holds, each with a reference to `held`. */
HELPER void make_ring(cgc_finalizer *finalizer, struct node *held)
{
    struct node *first = with(finalizer, make_node(NULL, cgc_retain(held)));
    first->left = with(finalizer, make_node(first, cgc_retain(held)));
}

static void cycles_release_what_they_held(void)
{
    static struct node *held[MANY];
    cgc_finalizer *const finalizers[] = {NULL, note_end, release_left};
    for (int way = 0; way < 3; way++) {
        long before = finalized;
        for (int id = 0; id < MANY; id++) {
            make_ring(finalizers[way], held[id] = make_node(NULL, NULL));
            make_node(cgc_retain(held[id]), NULL); /* a forgotten count */
        }
        for (int i = 0; i < 4; i++)
            collect();
        MUST(way == 0 || finalized - before >= 2 * (MANY - STRAGGLERS));
        int ended = 0;
        for (int id = 0; id < MANY; id++) {
            MUST(is_alive(held[id]));
            cgc_release(held[id]);
            ended += cgc_base(held[id]) == NULL;
        }
        MUST(ended >= MANY - STRAGGLERS);
    }
}

static void borrowed_from_garbage(void)
{
    static struct node *borrowed[MANY];
    for (int id = 0; id < MANY; id++)
        subjects[id] = hide(make_node(borrowed[id] = make_leaf(), NULL));
    collect();
    int reclaimed = 0;
    for (int id = 0; id < MANY; id++) {
        MUST(is_alive(borrowed[id]));
        reclaimed += cgc_size(reveal(subjects[id])) != cgc_size(borrowed[id]);
    }
    MUST(reclaimed >= MANY - STRAGGLERS && finalized == 0);
    explicit_bzero(borrowed, sizeof borrowed);
    collect();
    MUST(finalized >= MANY - STRAGGLERS && finalized <= MANY);
}

static struct cgc_weak *_Atomic sightings[PLACES];

static void *share_trees(void *argument)
{
    unsigned seed = (uintptr_t)argument;
    for (int step = 1; step <= 4000; step++) {
        int place = rand_r(&seed) % PLACES;
        struct node *seen = cgc_weak_retain(sightings[rand_r(&seed) % PLACES]);
        struct node *tree = make_node(make_tree(2), seen ? cgc_retain(seen->left) : make_tree(0));
        if (step > 2000) /* until then, there can be snapshots */
            sightings[place] = cgc_weak_new(tree);
        if (seen)
            check_tree(seen);
        cgc_release(atomic_exchange(&places[place], tree));
        cgc_release(seen);
        if (step % 100 == 0)
            make_ring(NULL, NULL);
        if (step % 1000 == 0)
            MUST(cgc_collect() == 0);
    }
    return NULL;
}

static void shared_among_threads(void)
{
    run_threads(share_trees);
    MUST(finalized == made && statistics().reclaimed_bytes > 0);
}

static void realloc_and_fork(void)
{
    struct node *node = cgc_retain(with(note_end, make_node(make_leaf(), NULL)));
    node = cgc_realloc(node, 5000 * sizeof *node);
    node[4999].right = make_leaf();
    cgc_release(node);
    pid_t child = fork();
    MUST(child >= 0 && cgc_collect() == 0 && finalized == 0);
    cgc_release(node);
    MUST(finalized == 3);
    if (child == 0)
        _exit(0);
    int status;
    MUST(waitpid(child, &status, 0) == child && status == 0);

    struct node *held = make_leaf();
    cgc_free(with(note_end, make_node(held, NULL))); /* it neither finalizes nor releases */
    MUST(finalized == 3 && is_alive(held));
}

/* Neither what a block grows by nor what it loses may keep old pointers, which would be released.
 */
static void realloc_brings_no_references(void)
{
    enum { COUNT = 500 };
    struct node *held = make_leaf(), *node = make_node(NULL, NULL);
    size_t size = COUNT * sizeof *node;
    for (int round = 0; round < 20000; round++) { /* so fast that malloc stops clearing */
        struct node *volatile *junk = malloc(size);
        junk[400] = held;
        free((void *)junk);
        if (round % 100 != 0)
            continue;
        cgc_release(realloc(node, size));
        node = make_node(NULL, NULL);
    }
    FAILS_WITH(ENOMEM, cgc_realloc(node, (size_t)9 << 30) == NULL);

    node = realloc(node, size);
    cgc_release(node[COUNT - 20].left = cgc_retain(held)); /* it is about to be cut off */
    cgc_release(realloc(node, (COUNT - 20) * sizeof *node));
    MUST(finalized == 0 && is_alive(held));
}

static void release_twice(void)
{
    struct node *node = make_node(NULL, NULL);
    cgc_release(node);
    cgc_release(node);
}

static void release_at_zero(void)
{
    cgc_defer_releases(true);
    release_twice();
}

static void release_under_a_field(void)
{
    struct node *node = make_node(make_node(NULL, NULL), NULL);
    cgc_release(node->left);
    cgc_release(node);
}

static void release_inside(void)
{
    cgc_release(&make_node(NULL, NULL)->right);
}

static void release_plain(void)
{
    cgc_release(cgc_malloc_typed(node_layout(), 1));
}

static void retain_freed(void)
{
    struct node *node = make_node(NULL, NULL);
    cgc_release(node);
    cgc_retain(node);
}

/* Blocks that were released, or that wait at zero, are no leaks. */
static void lose_cycles(void)
{
    for (int i = 0; i < 10; i++)
        make_ring(NULL, NULL);
    cgc_release(make_tree(3));
    cgc_defer_releases(true);
    cgc_release(make_tree(3));
    wipe_dead_frames();
}

SCENARIO_MAIN(SCENARIO(last_release_ends_at_once), SCENARIO(finalizers_that_retain_and_release),
              SCENARIO(chain_of_five_million), SCENARIO(cycles_release_what_they_held),
              SCENARIO(borrowed_from_garbage), SCENARIO(shared_among_threads),
              SCENARIO(realloc_and_fork), SCENARIO(realloc_brings_no_references),
              SCENARIO(release_twice), SCENARIO(release_at_zero), SCENARIO(release_under_a_field),
              SCENARIO(release_inside), SCENARIO(release_plain), SCENARIO(retain_freed),
              SCENARIO(lose_cycles))
