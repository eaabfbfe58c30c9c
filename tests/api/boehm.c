/* A program for Boehm's collector, compiled with its gc.h. It must pass with either library. */
#include "support/scenario.h"

#define GC_THREADS
#include <gc.h>

enum { MANY = 256, MOST = MANY - 16 };

static GC_hidden_pointer links[MANY];
static int finalized, notified, warned;

static void collect(void)
{
    wipe_dead_frames();
    GC_gcollect();
}

static void *churn(void *unused)
{
    void **blocks = GC_MALLOC(BLOCK_COUNT * sizeof *blocks);
    for (int id = 0; id < BLOCK_COUNT; id++)
        blocks[id] = memset(GC_MALLOC_ATOMIC(BLOCK_SIZE), 1 + id, BLOCK_SIZE);
    for (int i = 0; i < 500000; i++)
        MUST(GC_MALLOC(BLOCK_SIZE) != NULL);
    check_blocks(blocks);
    return unused;
}

static void allocation(void)
{
    GC_INIT();
    char *text = GC_STRDUP("conservative");
    MUST(strcmp(GC_STRNDUP(text, 3), "con") == 0 && GC_strdup(NULL) == NULL);
    MUST(GC_base(text + 5) == text && GC_size(text) > 12 && GC_base(links) == NULL);
    MUST(GC_is_heap_ptr(text) && !GC_is_heap_ptr(links));
    long *numbers = GC_REALLOC(NULL, sizeof *numbers);
    *numbers = 7;
    numbers = GC_REALLOC(numbers, 1000 * sizeof *numbers);
    MUST(numbers[0] == 7 && numbers[1] == 0 && numbers[999] == 0 && !GC_REALLOC(numbers, 0));
    GC_FREE(text);
    GC_FREE(NULL);

    pthread_t other;
    MUST(pthread_create(&other, NULL, churn, NULL) == 0);
    churn(NULL);
    MUST(pthread_join(other, NULL) == 0 && GC_get_gc_no() > 1);
    MUST(GC_get_heap_size() < 64 << 20 && GC_get_heap_size() > GC_get_free_bytes());

    GC_disable();
    GC_word before = GC_get_gc_no();
    collect();
    MUST(GC_is_disabled() && GC_get_gc_no() == before);
    GC_enable();
    collect();
    MUST(!GC_is_disabled() && GC_get_gc_no() > before);
}

static NOINLINE void link_new_blocks(void *(*allocate)(size_t), void **also_in)
{
    for (int id = 0; id < MANY; id++) {
        void *block = allocate(32), **link = (void **)&links[id];
        links[id] = GC_HIDE_POINTER(block);
        GC_unregister_disappearing_link(link);
        MUST(GC_general_register_disappearing_link(link, block) == GC_SUCCESS);
        MUST(GC_general_register_disappearing_link(link, block) == GC_DUPLICATE);
        if (also_in)
            also_in[id] = block;
    }
}

static void *count_cleared(void *count)
{
    for (int id = 0; id < MANY; id++)
        *(int *)count += links[id] == 0;
    return count;
}

static int collect_and_count_cleared(void)
{
    int count = 0;
    collect();
    return *(int *)GC_call_with_alloc_lock(count_cleared, &count);
}

static void roots_and_links(void)
{
    static void *excluded[MANY];
    GC_INIT();
    link_new_blocks(GC_malloc_uncollectable, NULL);
    MUST(collect_and_count_cleared() == 0);
    link_new_blocks(GC_malloc_atomic_uncollectable, NULL);
    MUST(collect_and_count_cleared() == 0);
    MUST(GC_unregister_disappearing_link((void **)links) == 1);
    MUST(GC_unregister_disappearing_link((void **)links) == 0);

    GC_exclude_static_roots(excluded, excluded + MANY);
    link_new_blocks(GC_malloc, excluded);
    MUST(collect_and_count_cleared() >= MOST);

    void **unscanned = GC_malloc_atomic_uncollectable(sizeof excluded);
    GC_add_roots(unscanned, unscanned + MANY);
    link_new_blocks(GC_malloc, unscanned);
    MUST(collect_and_count_cleared() == 0);
    GC_remove_roots(unscanned, unscanned + MANY);
    MUST(collect_and_count_cleared() >= MOST);
}

struct node {
    struct node *child, *parent;
    int done;
};

static void finalize(void *block, void *context)
{
    struct node *node = block;
    MUST(context == &finalized && node->parent == NULL && !(node->child && node->child->done));
    node->done = 1;
    finalized++;
}

/* The child's pointer back would be a cycle, were it not a disappearing link. */
static NOINLINE void drop_families(void)
{
    for (int id = 0; id < MANY; id++) {
        struct node *parent = GC_NEW(struct node), *child = parent->child = GC_NEW(struct node);
        child->parent = parent;
        MUST(GC_register_disappearing_link((void **)&child->parent) == GC_SUCCESS);
        GC_finalization_proc old = finalize;
        void *old_context;
        GC_REGISTER_FINALIZER(child, finalize, links, &old, &old_context);
        MUST(old == NULL && old_context == NULL);
        GC_REGISTER_FINALIZER(child, finalize, &finalized, &old, &old_context);
        MUST(old == finalize && old_context == links);
        GC_REGISTER_FINALIZER_IGNORE_SELF(parent, finalize, &finalized, NULL, NULL);
    }
}

static void notify(void)
{
    notified++;
}

static void finalization(void)
{
    GC_INIT();
    drop_families();
    collect();
    collect();
    MUST(finalized >= 2 * MOST);

    int before = finalized;
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(notify);
    drop_families();
    collect();
    MUST(finalized == before && notified > 0 && GC_should_invoke_finalizers());
    int count = GC_invoke_finalizers();
    MUST(count >= MOST && finalized == before + count && !GC_should_invoke_finalizers());
}

static void *use_spare(size_t size)
{
    return size == 64 << 20 ? links : NULL;
}

static void note_warning(char *format, GC_word argument)
{
    char text[200];
    snprintf(text, sizeof text, format, argument);
    warned += strncmp(text, "GC Warning: ", 12) == 0;
}

static void out_of_memory(void)
{
    GC_INIT();
    GC_set_max_heap_size(16 << 20);
    GC_set_warn_proc(note_warning);
    MUST(GC_get_warn_proc() == note_warning && GC_MALLOC(64 << 20) == NULL && warned > 0);
    GC_set_oom_fn(use_spare);
    volatile uintptr_t spare = (uintptr_t)GC_MALLOC_ATOMIC(64 << 20);
    MUST(GC_get_oom_fn() == use_spare && spare == (uintptr_t)links);
}

SCENARIO_MAIN(SCENARIO(allocation), SCENARIO(roots_and_links), SCENARIO(finalization),
              SCENARIO(out_of_memory))
