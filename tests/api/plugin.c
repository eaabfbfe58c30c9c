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
    cgc_disable();
    for (int id = 0; id < MANY; id++) {
        MUST(cgc_set_finalizer(links[id] = cgc_malloc(16), count, calls) == 0);
        MUST(cgc_weak_link(&links[id], links[id]) == 0);
    }
    cgc_enable();
}
