/* A program for Boehm's collector, compiled with its gc.h. It must pass with either library. */
#include "support/scenario.h"

#define GC_THREADS
#include <gc.h>
#include <gc/gc_disclaim.h>
#include <gc/gc_gcj.h>
#include <gc/gc_inline.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>
#include <gc/javaxfc.h>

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

static void *allocate_pair(size_t size)
{
    return GC_MALLOC(size / 2);
}

static void without_spare_bytes(void)
{
    GC_set_all_interior_pointers(0);
    GC_INIT();
    for (size_t size = 16; size < 70000; size += size < 400 ? 16 : 4096 - size % 4096) {
        char *block = size % 32 ? GC_MALLOC(size) : GC_MALLOC_ATOMIC(size);
        MUST(GC_size(block) >= size && (size > 128 || GC_size(block) == size));
        block[size - 1] = 1;
        block = GC_REALLOC(GC_REALLOC(block, size), 3 * size);
        MUST(block[size - 1] == 1 && (size % 32 == 0 || block[size] == 0));
    }
    static void *list;
    for (int i = 0; i < 500000; i++) {
        if (list == NULL)
            GC_generic_malloc_many(32, GC_I_NORMAL, &list);
        void **block = list;
        list = GC_NEXT(block);
        MUST(block[1] == NULL && block[3] == NULL && GC_size(block) == 32);
        block[0] = block[1] = block[3] = block;
    }
    link_new_blocks(allocate_pair, NULL);
    MUST(collect_and_count_cleared() >= MOST && (uintptr_t)GC_memalign(256, 10) % 256 == 0);
}

static struct GC_ms_entry *mark_hidden(GC_word *words, struct GC_ms_entry *stack,
                                       struct GC_ms_entry *limit, GC_word count)
{
    for (GC_word i = 1; i <= count; i++)
        stack = GC_MARK_AND_PUSH(GC_REVEAL_POINTER(words[i]), stack, limit, NULL);
    return stack;
}

/* Only the word at `kept` of each holder counts. */
static void expect_only_word(void **(*new_holder)(void), size_t kept, size_t other, GC_word mask)
{
    static void *targets[MANY], **volatile holders[MANY];
    for (size_t word = kept;; word = other) {
        link_new_blocks(GC_malloc, targets);
        for (int id = 0; id < MANY; id++) {
            (holders[id] = new_holder())[word] = (void *)((GC_word)targets[id] ^ mask);
            targets[id] = NULL;
        }
        int cleared = collect_and_count_cleared();
        MUST(word == kept ? cleared == 0 : cleared >= MOST);
        if (word == other)
            return;
    }
}

static GC_word descriptor, type[2];
static int kind;

static void **new_typed(void)
{
    return GC_malloc_explicitly_typed(100 * sizeof(void *), descriptor);
}

static void **new_array(void)
{
    return GC_calloc_explicitly_typed(10, 3 * sizeof(void *), descriptor);
}

static void **new_of_kind(void)
{
    void **block = GC_generic_malloc(8 * sizeof(void *), kind);
    MUST(GC_get_kind_and_size(block, NULL) == kind);
    return block;
}

static void **new_with_type(void)
{
    return GC_gcj_malloc(8 * sizeof(void *), type);
}

static void descriptors(void)
{
    GC_INIT();
    type[1] = descriptor = GC_make_descriptor((GC_word[]){1 << 1}, 3);
    expect_only_word(new_typed, 1, 4, 0);
    expect_only_word(new_array, 28, 29, 0);
    descriptor = GC_make_descriptor((GC_word[]){1, 1 << 6}, 100);
    expect_only_word(new_typed, 70, 69, 0);
    GC_init_gcj_malloc(0, mark_hidden);
    expect_only_word(new_with_type, 1, 2, 0);
    kind = GC_new_kind(GC_new_free_list(), 3 * sizeof(void *) | GC_DS_LENGTH, 0, 1);
    expect_only_word(new_of_kind, 2, 3, 0);
    kind = GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(mark_hidden), 2), 0, 1);
    expect_only_word(new_of_kind, 2, 3, ~(GC_word)0);
}

static GC_push_other_roots_proc push_earlier_roots;
static void **unscanned_roots;
static int starts, ends;

static void push_roots(void)
{
    GC_push_all_eager(unscanned_roots, unscanned_roots + MANY);
    push_earlier_roots();
}

static void note_start(void)
{
    MUST(GC_get_heap_size() > 0);
    starts++;
}

static void note_event(GC_EventType event)
{
    ends += event == GC_EVENT_END;
}

static int say_stop(void)
{
    return 1;
}

static void count_linked(void *block, size_t size, void *count)
{
    *(int *)count += size >= 32 && block == GC_REVEAL_POINTER(links[0]);
}

static void callbacks_and_counters(void)
{
    GC_INIT();
    unscanned_roots = GC_malloc_atomic_uncollectable(sizeof links);
    push_earlier_roots = GC_get_push_other_roots();
    GC_set_push_other_roots(push_roots);
    link_new_blocks(GC_malloc, unscanned_roots);
    GC_set_start_callback(note_start);
    GC_set_on_collection_event(note_event);
    MUST(collect_and_count_cleared() == 0 && starts == 1 && ends == 1);
    int count = 0;
    GC_alloc_lock();
    GC_enumerate_reachable_objects_inner(count_linked, &count);
    MUST(count == 1 && GC_is_marked(unscanned_roots[0]));
    GC_alloc_unlock();

    GC_word collections = GC_get_gc_no();
    size_t total = GC_get_total_bytes();
    GC_set_disable_automatic_collection(1);
    for (int i = 0; i < 40; i++)
        MUST(GC_MALLOC_ATOMIC(1 << 20) != NULL);
    MUST(GC_get_bytes_since_gc() >= 40 << 20 && GC_get_total_bytes() >= total + (40 << 20));
    size_t freed = GC_get_expl_freed_bytes_since_gc();
    GC_FREE(GC_MALLOC(40));
    MUST(GC_get_expl_freed_bytes_since_gc() == freed + 48);
    MUST(!GC_try_to_collect(say_stop) && GC_get_gc_no() == collections);
    GC_set_push_other_roots(push_earlier_roots);
    MUST(collect_and_count_cleared() >= MOST && GC_get_bytes_since_gc() < 1 << 20);
}

static int counts[3];

static void count_in(void *block, void *count)
{
    (void)block;
    ++*(int *)count;
}

typedef __typeof__(GC_register_finalizer) registration;

static NOINLINE void drop_pairs(registration *first, registration *second, int back_edges)
{
    for (int id = 0; id < MANY; id++) {
        struct node *parent = GC_NEW(struct node), *child = parent->child = GC_NEW(struct node);
        parent->parent = back_edges == 1 ? parent : NULL;
        child->parent = back_edges == 2 ? parent : NULL;
        first(parent, count_in, &counts[0], NULL, NULL);
        second(child, count_in, &counts[1], NULL, NULL);
        links[id] = GC_HIDE_POINTER(child);
        GC_register_long_link((void **)&links[id], child);
    }
}

/* Most, or else none but stragglers from before. */
static void expect_finalized(int parents, int children)
{
    memset(counts, 0, sizeof counts);
    int cleared = collect_and_count_cleared();
    MUST(parents ? counts[0] >= MOST : counts[0] <= MANY - MOST);
    MUST(children ? counts[1] >= MOST : counts[1] <= MANY - MOST);
    MUST(cleared <= MANY - MOST);
}

static void orders(void)
{
    GC_INIT();
    drop_pairs(GC_register_finalizer, GC_register_finalizer, 0);
    expect_finalized(1, 0);
    expect_finalized(0, 1);
    MUST(collect_and_count_cleared() >= MOST);
    drop_pairs(GC_register_finalizer_ignore_self, GC_register_finalizer, 1);
    expect_finalized(1, 0);
    expect_finalized(0, 1);
    drop_pairs(GC_register_finalizer_no_order, GC_register_finalizer_no_order, 2);
    expect_finalized(1, 1);
    drop_pairs(GC_register_finalizer_no_order, GC_register_finalizer_unreachable, 0);
    expect_finalized(1, 0);
    expect_finalized(0, 1);
    GC_set_warn_proc(GC_ignore_warn_proc);
    drop_pairs(GC_register_finalizer, GC_register_finalizer, 1);
    expect_finalized(0, 0);
    expect_finalized(0, 0);
    GC_finalize_all();
    MUST(counts[0] >= MANY && counts[1] >= MANY);
}

static GC_ToggleRefStatus status;

static GC_ToggleRefStatus tell_status(void *block)
{
    MUST(GC_base(block) == block);
    return status;
}

static void *new_toggled(size_t size)
{
    void *block = GC_MALLOC(size);
    MUST(GC_toggleref_add(block, 1) == GC_SUCCESS);
    return block;
}

static int disclaim(void *block)
{
    counts[2] += ((long *)block)[1] == 7;
    return 0;
}

static NOINLINE void drop_disclaimed(void)
{
    static const struct GC_finalizer_closure closure = {count_in, counts};
    for (int id = 0; id < MANY; id++) {
        ((long *)GC_generic_malloc(32, kind))[1] = 7;
        MUST(GC_finalized_malloc(32, &closure) != NULL);
    }
}

static void moved_toggled_and_disclaimed(void)
{
    GC_INIT();
    GC_set_toggleref_func(tell_status);
    status = GC_TOGGLE_REF_STRONG;
    link_new_blocks(new_toggled, NULL);
    MUST(collect_and_count_cleared() == 0);
    static void *moved[MANY];
    void **first = (void **)links;
    MUST(GC_move_disappearing_link(first, first + 1) == GC_DUPLICATE);
    MUST(GC_move_disappearing_link(moved, first) == GC_NOT_FOUND);
    int cleared = 0;
    for (int id = 0; id < MANY; id++)
        MUST(GC_move_disappearing_link(first + id, memcpy(moved + id, links + id, 8)) ==
             GC_SUCCESS);
    status = GC_TOGGLE_REF_WEAK;
    MUST(collect_and_count_cleared() == 0);
    for (int id = 0; id < MANY; id++)
        cleared += moved[id] == NULL;
    MUST(cleared >= MOST);

    GC_init_finalized_malloc();
    kind = GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    GC_register_disclaim_proc(kind, disclaim, 0);
    drop_disclaimed();
    collect();
    collect();
    MUST(counts[0] >= MOST && counts[2] >= MOST);
}

/* To Boehm's collector these are no pointers. */
static void malloc_blocks_behind_unscanned_words(void)
{
    static void *excluded[BLOCK_COUNT];
    GC_INIT();
    GC_exclude_static_roots(excluded, excluded + BLOCK_COUNT);
    make_blocks(excluded);
    void **atomic = GC_MALLOC_ATOMIC(sizeof excluded);
    make_blocks(atomic);
    void **typed = GC_malloc_explicitly_typed(sizeof excluded, GC_make_descriptor(links, 0));
    make_blocks(typed);
    for (int id = 0; id < BLOCK_COUNT; id++) { /* and through another of malloc's */
        void **between = malloc(sizeof *between);
        *between = atomic[id];
        atomic[id] = between;
    }
    leak_mib(1);
    collect();
    check_blocks(excluded);
    check_blocks(typed);
    for (int id = 0; id < BLOCK_COUNT; id++)
        check_block(*(void **)atomic[id], id);
}

static _Atomic int is_done;

static void *hold_lock(void *unused)
{
    GC_word collections = GC_get_gc_no();
    free(malloc(1 << 20));
    usleep(100);
    MUST(GC_get_gc_no() == collections);
    return unused;
}

static void *hold_lock_often(void *unused)
{
    while (!is_done) {
        GC_call_with_alloc_lock(hold_lock, NULL);
        usleep(100);
    }
    return unused;
}

static void lock_delays_collections(void)
{
    GC_INIT();
    pthread_t other;
    MUST(pthread_create(&other, NULL, hold_lock_often, NULL) == 0);
    GC_word before = GC_get_gc_no();
    for (int i = 0; i < 30; i++)
        collect();
    is_done = 1;
    MUST(pthread_join(other, NULL) == 0 && GC_get_gc_no() >= before + 30);
}

SCENARIO_MAIN(SCENARIO(allocation), SCENARIO(roots_and_links), SCENARIO(finalization),
              SCENARIO(out_of_memory), SCENARIO(without_spare_bytes), SCENARIO(descriptors),
              SCENARIO(callbacks_and_counters), SCENARIO(orders),
              SCENARIO(moved_toggled_and_disclaimed),
              SCENARIO(malloc_blocks_behind_unscanned_words), SCENARIO(lock_delays_collections))
