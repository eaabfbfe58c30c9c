/* The calls for language runtimes. */
#include "api/garbage.h"

#include <sys/syscall.h>

static long collecting_thread; /* unless 0, the only one that may trace */
static hidden outside[MANY];

static void trace_hidden(struct cgc_tracer *tracer, const void *block, size_t size, void *context)
{
    MUST(context == outside && (!collecting_thread || syscall(SYS_gettid) == collecting_thread));
    const hidden *words = block;
    cgc_trace_range(tracer, words, sizeof *words); /* the first is plain */
    for (size_t i = 1; i < size / sizeof *words; i++)
        cgc_trace(tracer, reveal(words[i]));
}

static const struct cgc_layout *hiding_layout(enum cgc_trace_time when)
{
    return cgc_layout_traced(sizeof(hidden), trace_hidden, outside, when);
}

static NOINLINE void store_for_tracing(hidden *words, size_t stride)
{
    words[0] = (uintptr_t)make_subject(0);
    for (int id = 1; id < MANY; id++)
        words[id * stride] = hide(make_subject(id));
}

static void traces(enum cgc_trace_time when)
{
    MUST(hiding_layout(when) == hiding_layout(when));
    for (size_t stride = 1; stride < 1000; stride *= 24) {
        hidden *words = cgc_malloc_typed(hiding_layout(when), MANY * stride);
        store_for_tracing(words, stride);
        expect_subjects_kept();
        words = realloc(words, 3 * MANY * stride * sizeof *words);
        expect_subjects_kept();
        for (int id = 1; id < MANY; id++) /* in plain sight, but not reported */
            words[id * stride] = ~words[id * stride];
        expect_subjects_reclaimed();
        free(words);
    }
}

static void traced_in_the_pause(void)
{
    collecting_thread = syscall(SYS_gettid);
    traces(CGC_TRACE_IN_PAUSE);
}

static void traced_at_any_time(void)
{
    traces(CGC_TRACE_ANY_TIME);
}

static void traced_beside_helpers(void)
{
    enum { HOLDERS = 100000 };
    collecting_thread = syscall(SYS_gettid);
    hidden **holders = cgc_malloc(HOLDERS * sizeof *holders);
    for (int i = 0; i < HOLDERS; i++) {
        holders[i] = cgc_malloc_typed(hiding_layout(CGC_TRACE_IN_PAUSE), 2);
        holders[i][1] = hide(make_block(i));
    }
    collect();
    for (int i = 0; i < HOLDERS; i++)
        check_block(reveal(holders[i][1]), i);
}

static int turns[MANY], finalized;

static void take_turn(void *block, void *turn)
{
    (void)block;
    MUST(turns[(uintptr_t)turn / 2]++ == (int)((uintptr_t)turn % 2));
    finalized++;
}

static NOINLINE void drop_hidden_families(void)
{
    for (uintptr_t id = 0; id < MANY; id++) {
        hidden *parent = cgc_malloc_typed(hiding_layout(CGC_TRACE_ANY_TIME), 2);
        void *child = cgc_malloc(1);
        parent[1] = hide(child);
        for (uintptr_t i = id; i < id + 2; i++) /* registered in either order */
            MUST(cgc_set_finalizer(i % 2 ? child : parent, take_turn, (void *)(2 * id + i % 2)) ==
                 0);
    }
}

static void traced_order_of_finalizers(void)
{
    drop_hidden_families();
    collect();
    MUST(finalized >= 2 * (MANY - STRAGGLERS));
}

static void report_subjects(struct cgc_tracer *tracer, void *context)
{
    check_block(context, 0);
    for (int id = 0; id < MANY; id++)
        cgc_trace(tracer, reveal(subjects[id]));
}

static NOINLINE hidden add_twice(void)
{
    void *context = make_block(0);
    MUST(cgc_add_root_callback(report_subjects, context) == 0);
    MUST(cgc_add_root_callback(report_subjects, context) == 0);
    for (int id = 0; id < MANY; id++)
        make_subject(id);
    return hide(context);
}

static void root_callbacks(void)
{
    hidden context = add_twice();
    expect_subjects_kept();
    MUST(cgc_remove_root_callback(report_subjects, reveal(context)) == 0);
    expect_subjects_kept();
    MUST(cgc_remove_root_callback(report_subjects, reveal(context)) == 0);
    expect_subjects_reclaimed();
    FAILS_WITH(EINVAL, cgc_remove_root_callback(report_subjects, reveal(context)) == -1);
}

static struct cgc_weak *lasting[MANY];
static void *volatile strong[MANY];

static void resurrect(void *block, void *id)
{
    MUST(cgc_weak_get(lasting[(uintptr_t)id]) == block);
    strong[(uintptr_t)id] = block;
    finalized++;
}

static NOINLINE void drop_with_lasting_references(void)
{
    for (uintptr_t id = 0; id < MANY; id++) {
        void *block = make_subject((int)id);
        MUST((lasting[id] = cgc_weak_new_lasting(block)) != NULL);
        MUST(cgc_set_finalizer(block, resurrect, (void *)id) == 0);
    }
}

static NOINLINE int count_lasting(void)
{
    int count = 0;
    for (int id = 0; id < MANY; id++)
        count += cgc_weak_get(lasting[id]) != NULL;
    return count;
}

static void lasting_references(void)
{
    drop_with_lasting_references();
    collect();
    expect_subjects_kept();
    MUST(finalized >= MANY - STRAGGLERS && count_lasting() == MANY);
    memset((void *)strong, 0, sizeof strong);
    expect_subjects_reclaimed();
    MUST(count_lasting() <= STRAGGLERS);
}

static struct cgc_ephemeron *entries[MANY];

/* Each value leads back to its key. */
static NOINLINE void make_entries(void)
{
    for (int id = 0; id < MANY; id++) {
        void **value = cgc_malloc(2 * sizeof *value);
        value[0] = strong[id] = cgc_malloc(1);
        value[1] = make_subject(id);
        MUST((entries[id] = cgc_ephemeron_new(value[0], value)) != NULL);
    }
}

static NOINLINE int count_entries(void)
{
    int count = 0;
    for (int id = 0; id < MANY; id++) {
        void *value = entries, *key = cgc_ephemeron_get(entries[id], &value);
        MUST(key ? *(void **)value == key : value == NULL);
        count += key != NULL;
    }
    return count;
}

static void restore_entry(void *block, void *id)
{
    entries[(uintptr_t)id] = *(void **)block;
}

static NOINLINE void leave_entries_to_finalizers(void)
{
    for (uintptr_t id = 0; id < MANY; id++) {
        void **owner = cgc_malloc(sizeof *owner);
        *owner = entries[id];
        entries[id] = NULL;
        MUST(cgc_set_finalizer(owner, restore_entry, (void *)id) == 0);
    }
}

static void ephemerons(void)
{
    make_entries();
    expect_subjects_kept();
    MUST(count_entries() == MANY);
    memset((void *)strong, 0, sizeof strong);
    expect_subjects_reclaimed();
    MUST(count_entries() <= STRAGGLERS);

    make_entries();
    memset(entries, 0, sizeof entries);
    expect_subjects_reclaimed();

    make_entries();
    leave_entries_to_finalizers();
    expect_subjects_kept();
    MUST(count_entries() >= MANY - STRAGGLERS);
    for (int id = 0; id < MANY; id++)
        free(strong[id]);
    MUST(count_entries() == 0);
}

/* In the worst order for passes, of which it would take as many as it has links. */
static void long_chain_of_ephemerons(void)
{
    enum { LENGTH = 200000 };
    struct cgc_ephemeron **chain = cgc_malloc(LENGTH * sizeof(void *));
    void *key = make_block(0);
    for (int i = 0; i < LENGTH; i++) {
        void **value = cgc_malloc(sizeof *value);
        *value = key;
        chain[i] = cgc_ephemeron_new(key = make_block(i + 1), value);
    }
    collect();
    for (int i = LENGTH; i-- > 0;) {
        void *value;
        MUST(cgc_ephemeron_get(chain[i], &value) == key);
        check_block(key = *(void **)value, i);
    }
}

static void many_at_once(void)
{
    enum { COUNT = 1000 };
    for (size_t size = 0; size < 50000; size = 5 * size + 8) {
        char *blocks[COUNT + 1] = {0};
        size_t count = size < 5000 ? COUNT : 10;
        MUST(cgc_malloc_many(size, (void **)blocks, count) == count && blocks[count] == NULL);
        for (size_t i = 0; i < count; i++) {
            MUST(cgc_size(blocks[i]) >= size);
            for (size_t at = 0; at < size; at++)
                MUST(blocks[i][at]++ == 0);
        }
        for (size_t i = 0; i < count; i++)
            free(blocks[i]);
    }
}

static const struct cgc_layout *sought;

static bool count_sought(void *block, size_t size, const struct cgc_layout *layout, void *count)
{
    MUST(cgc_base(block) == block && cgc_size(block) == size);
    if (layout == sought && (*(int *)count)++ == 0)
        cgc_collect();
    return true;
}

static bool stop_at_once(void *block, size_t size, const struct cgc_layout *layout, void *count)
{
    (void)block, (void)size, (void)layout;
    return ++*(int *)count == 0;
}

static NOINLINE void keep_every_other(void)
{
    for (int i = 0; i < 2 * MANY; i++)
        strong[i / 2] = cgc_malloc_typed(sought, 1);
}

static void walk(void)
{
    int count = 0;
    sought = cgc_layout_of(40, NULL, 0);
    keep_every_other();
    wipe_dead_frames();
    MUST(cgc_each_block(count_sought, &count) == 0 && count >= MANY && count <= MANY + STRAGGLERS);
    count = 0;
    MUST(cgc_each_block(stop_at_once, &count) == 0 && count == 1);
}

static void note_start(void *starts)
{
    MUST(statistics().collections == (*(uint64_t *)starts)++);
    free(malloc(1 << 20));
}

static void steps_and_events(void)
{
    static uint64_t starts;
    cgc_on_collection_start(note_start, &starts);
    MUST(!cgc_collect_step(1000000) && starts == 0);
    uint64_t before = statistics().allocated_bytes;
    cgc_disable();
    leak_mib(12);
    cgc_enable();
    uint64_t allocated = statistics().allocated_bytes - before;
    MUST(allocated >= 12 << 20 && allocated < 16 << 20);
    while (cgc_collect_step(100000)) {
    }
    MUST(starts == 1 && statistics().collections == 1 && statistics().reclaimed_bytes > 11 << 20);
    MUST(!cgc_collect_step(0) && starts == 1);
    cgc_on_collection_start(NULL, NULL);
    MUST(cgc_collect() == 0 && starts == 1);
}

static void ignore(void *block, void *context)
{
    (void)block, (void)context;
}

/* Their blocks alone would not be worth a collection. */
static void short_lived_rows_are_collected(void)
{
    enum { ROWS = 200000 };
    for (int i = 0; i < ROWS; i++)
        MUST(cgc_set_finalizer(cgc_malloc(1), ignore, NULL) == 0);
    uint64_t collections = statistics().collections;
    for (int i = 0; i < ROWS; i++)
        MUST(cgc_weak_new(cgc_malloc(1)) != NULL);
    MUST(collections > 0 && statistics().collections > collections);
}

static void bad_arguments(void)
{
    void *blocks[2];
    FAILS_WITH(EINVAL, !cgc_layout_traced(0, trace_hidden, NULL, CGC_TRACE_IN_PAUSE));
    FAILS_WITH(EINVAL, !cgc_layout_traced(1, NULL, NULL, CGC_TRACE_IN_PAUSE));
    FAILS_WITH(EINVAL, !cgc_layout_traced(1, trace_hidden, NULL, 2));
    FAILS_WITH(ENOMEM, !cgc_malloc_typed(hiding_layout(CGC_TRACE_ANY_TIME), SIZE_MAX / 4));
    FAILS_WITH(ENOMEM, cgc_malloc_many(SIZE_MAX / 4, blocks, 2) == 0);
    FAILS_WITH(EINVAL, cgc_add_root_callback(NULL, NULL) == -1);
    FAILS_WITH(EINVAL, cgc_each_block(NULL, NULL) == -1);
    FAILS_WITH(EINVAL, !cgc_weak_new_lasting(outside));
    FAILS_WITH(EINVAL, !cgc_ephemeron_new(NULL, outside) && !cgc_ephemeron_new(outside, NULL));
    MUST(cgc_ephemeron_get(NULL, NULL) == NULL);
}

SCENARIO_MAIN(SCENARIO(traced_in_the_pause), SCENARIO(traced_at_any_time),
              SCENARIO(traced_beside_helpers), SCENARIO(traced_order_of_finalizers),
              SCENARIO(root_callbacks), SCENARIO(lasting_references), SCENARIO(ephemerons),
              SCENARIO(long_chain_of_ephemerons), SCENARIO(many_at_once), SCENARIO(walk),
              SCENARIO(steps_and_events), SCENARIO(short_lived_rows_are_collected),
              SCENARIO(bad_arguments))
