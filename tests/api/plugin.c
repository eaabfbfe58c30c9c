/* A plugin that links the library, for plugin_host.c. */
#include "api/garbage.h"

static void count(void *block, void *counter)
{
    (void)block;
    ++*(int *)counter;
}

static void count_collection(const struct cgc_stats *now, void *counter)
{
    count((void *)now, counter);
}

static void count_roots(struct cgc_tracer *tracer, void *counter)
{
    count(tracer, counter);
}

static void count_trace(struct cgc_tracer *tracer, const void *block, size_t size, void *counter)
{
    (void)block, (void)size;
    count(tracer, counter);
}

static void count_start(void *counter)
{
    count(NULL, counter);
}

static void check_own_heap(void)
{
    void *from_host = malloc(1);
    MUST((cgc_base(from_host) != NULL) == (getenv("ONE_HEAP") != NULL));
    free(from_host);
    cgc_free(cgc_realloc(cgc_malloc(10), 1000));
}

void plugin_store(void **words)
{
    check_own_heap();
    store_subjects(words, 1);
}

void plugin_expect(bool kept)
{
    for (int i = 0; i < 2000; i++)
        MUST(cgc_malloc(SUBJECT_SIZE * 30) != NULL);
    if (kept)
        expect_subjects_kept();
    else
        expect_subjects_reclaimed();
}

/* Registers all that can point into this plugin, and takes none of it back. */
void plugin_leave_traces(int *calls)
{
    static void *links[MANY];
    MUST(cgc_exclude_roots(links, sizeof links) == 0);
    MUST(cgc_add_roots(subjects, sizeof subjects) == 0);
    cgc_on_collection(count_collection, calls);
    cgc_on_collection_start(count_start, calls);
    MUST(cgc_add_root_callback(count_roots, calls) == 0);
    cgc_disable();
    MUST(cgc_pin(cgc_malloc_typed(cgc_layout_traced(1, count_trace, calls, CGC_TRACE_IN_PAUSE),
                                  8)) == 0);
    for (int id = 0; id < MANY; id++) {
        MUST(cgc_set_finalizer(links[id] = cgc_malloc(16), count, calls) == 0);
        MUST(cgc_weak_link(&links[id], links[id]) == 0);
    }
    cgc_enable();
}
