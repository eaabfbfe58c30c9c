/* Disabling, pins, root ranges, options, statistics and hooks. */
#include "api/garbage.h"

#include <sys/mman.h>

const char cgc_startup_options[] = "summary=1";

static void *words[MANY];

static void disabling_nests(void)
{
    cgc_enable(); /* unmatched, and harmless */
    cgc_disable();
    cgc_disable();
    uint64_t before = statistics().collections;
    leak_mib(24);
    cgc_enable();
    FAILS_WITH(EAGAIN, cgc_collect() == -1);
    MUST(statistics().collections == before && strcmp(statistics().skip_reason, "disabled") == 0);
    cgc_enable();
    leak_mib(24);
    MUST(statistics().collections > before && statistics().skip_reason == NULL);
}

static NOINLINE void change_each_pin(int (*change)(const void *))
{
    for (int id = 0; id < MANY; id++)
        MUST(change((char *)reveal(subjects[id]) + id % 9) == 0);
}

static NOINLINE void make_pinned(void)
{
    for (int id = 0; id < MANY; id++)
        MUST(cgc_pin(make_subject(id)) == 0);
}

static void pins_nest(void)
{
    make_pinned();
    change_each_pin(cgc_pin);
    change_each_pin(cgc_unpin);
    expect_subjects_kept();
    change_each_pin(cgc_unpin);
    FAILS_WITH(EINVAL, cgc_unpin(reveal(subjects[0])) == -1);
    FAILS_WITH(EINVAL, cgc_pin(words) == -1);
    expect_subjects_reclaimed();
}

static NOINLINE void move_subjects(void)
{
    for (int id = 0; id < MANY; id++)
        subjects[id] = hide(realloc(reveal(subjects[id]), 3 * SUBJECT_SIZE));
}

static void pins_follow_realloc_and_end_with_free(void)
{
    make_pinned();
    move_subjects();
    expect_subjects_kept();
    for (int id = 0; id < MANY; id++)
        free(reveal(subjects[id]));
    store_subjects(words, 1);
    move_subjects(); /* into the freed slots */
    memset(words, 0, sizeof words);
    expect_subjects_reclaimed();
}

static void excluded_roots(void)
{
    /* Big enough to be left to a snapshot, which scans it by another path. */
    size_t size = 4 << 20;
    void **mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(cgc_exclude_roots(mapping, size) == 0);
    store_subjects(mapping, 1);
    expect_subjects_reclaimed();

    store_subjects(words, 1);
    memcpy(mapping + MANY, words, sizeof words);
    collect();
    MUST(cgc_reset_roots(mapping + MANY, sizeof words) == 0);
    memset(words, 0, sizeof words);
    expect_subjects_kept();

    /* A word that is only partly excluded still counts. */
    for (int id = 0; id < MANY; id++)
        MUST(cgc_exclude_roots((char *)&mapping[MANY + id] + id % 2, 7) == 0);
    expect_subjects_kept();
}

static void many_ranges(void)
{
    enum { RANGES = 20000 };
    static void *spread[2 * RANGES];
    for (size_t i = 0; i < RANGES; i++)
        MUST(cgc_exclude_roots(&spread[2 * i], sizeof *spread) == 0);
    store_subjects(spread + 1, 2 * (RANGES / MANY));
    expect_subjects_kept();
    memset(spread, 0, sizeof spread);
    store_subjects(spread, 2 * (RANGES / MANY));
    expect_subjects_reclaimed();
}

static void check_added(void **range)
{
    expect_subjects_kept();
    MUST(cgc_reset_roots(range, sizeof words) == 0);
    expect_subjects_reclaimed();
}

static void added_block(void)
{
    static void **volatile block;
    block = cgc_malloc_pointer_free(sizeof words);
    MUST(cgc_add_roots(block, sizeof words) == 0);
    store_subjects(block, 1);
    check_added(block);
}

static void added_file(void)
{
    FILE *file = tmpfile();
    MUST(file != NULL && ftruncate(fileno(file), sizeof words) == 0);
    void **mapping = mmap(NULL, sizeof words, PROT_READ, MAP_SHARED, fileno(file), 0);
    MUST(cgc_add_roots(mapping, sizeof words) == 0);
    store_subjects(words, 1);
    MUST(pwrite(fileno(file), words, sizeof words, 0) == sizeof words);
    memset(words, 0, sizeof words);
    check_added(mapping);
}

static void bad_ranges(void)
{
    FAILS_WITH(EINVAL, cgc_add_roots(words, SIZE_MAX) == -1);
    FAILS_WITH(EINVAL, cgc_exclude_roots(cgc_malloc(64), 64) == -1);
    MUST(cgc_add_roots(NULL, 0) == 0 && cgc_reset_roots(words, 3) == 0);
    MUST(cgc_add_roots((void *)4096, 4096) == 0); /* not mapped */
    collect();
}

static NOINLINE void store_interior_pointers(void)
{
    for (int id = 0; id < MANY; id++)
        words[id] = (char *)make_subject(id) + 8;
}

static void options_from_code(void)
{
    store_interior_pointers();
    FAILS_WITH(EINVAL, cgc_set_options("interior=0,poisn=1") == -1);
    FAILS_WITH(EINVAL, cgc_set_options("interior=0,mode=leaks") == -1);
    FAILS_WITH(EINVAL, cgc_set_options(NULL) == -1);
    expect_subjects_kept();
    MUST(cgc_set_options("interior=0,mode=collect,summary=1") == 0);
    expect_subjects_reclaimed();
}

static void statistics_can_grow(void)
{
    leak_mib(4);
    collect();
    struct {
        struct cgc_stats known;
        uint64_t future;
    } newer = {.future = 1};
    MUST(cgc_get_stats(&newer.known, sizeof newer) == sizeof newer.known && newer.future == 0);
    struct cgc_stats now = newer.known, older = {.skipped_collections = 77};
    MUST(now.reclaimed_bytes > 3 << 20 && now.live_bytes < 1 << 20);
    MUST(now.max_pause_ns > 0 && now.total_pause_ns >= now.max_pause_ns);
    MUST(cgc_get_stats(&older, sizeof older.collections) == sizeof older.collections);
    MUST(older.collections == now.collections && older.skipped_collections == 77);

    words[0] = cgc_malloc(8 << 20);
    collect();
    now = statistics();
    MUST(now.live_bytes > 8 << 20 && now.used_bytes > 8 << 20 && now.heap_bytes >= now.used_bytes);
}

static void count_collection(const struct cgc_stats *now, void *count)
{
    MUST(now->collections == ++*(uint64_t *)count && cgc_malloc(100) != NULL);
    errno = EIO;
}

static void collect_again(const struct cgc_stats *now, void *count)
{
    (void)now;
    MUST(++*(uint64_t *)count == 1 && cgc_collect() == 0);
}

static void collection_hook(void)
{
    uint64_t count = statistics().collections;
    cgc_on_collection(count_collection, &count);
    errno = 0;
    leak_mib(40);
    MUST(errno == 0 && count > 0 && count == statistics().collections);
    count = 0;
    cgc_on_collection(collect_again, &count);
    collect();
    cgc_on_collection(NULL, NULL);
    collect();
    MUST(count == 1);
}

static bool release_reserve(size_t size, void *calls)
{
    MUST(size == 20 << 20 && malloc(1 << 30) == NULL);
    ++*(int *)calls;
    bool had_reserve = words[0] != NULL;
    free(words[0]);
    words[0] = NULL;
    return had_reserve;
}

static void out_of_memory_hook(void)
{
    int calls = 0;
    MUST(cgc_set_options("max_heap=32M") == 0);
    words[0] = cgc_malloc(20 << 20);
    cgc_on_out_of_memory(release_reserve, &calls);
    MUST((words[1] = malloc(20 << 20)) != NULL && calls == 1);
    FAILS_WITH(ENOMEM, !cgc_malloc(20 << 20) && calls == 2);
    cgc_on_out_of_memory(NULL, NULL);
    FAILS_WITH(ENOMEM, !cgc_malloc(20 << 20) && calls == 2);
}

static NOINLINE void lose_pairs(void)
{
    for (int id = 0; id < MANY; id++) {
        void *volatile *first = cgc_malloc(1000);
        *first = malloc(5000);
    }
}

struct leak_totals {
    size_t blocks[2], bytes[2], with_stacks; /* indirect, direct */
};

static void add_leak(const struct cgc_leak *leak, void *context)
{
    struct leak_totals *totals = context;
    totals->blocks[leak->direct] += leak->blocks;
    totals->bytes[leak->direct] += leak->bytes;
    if (leak->frame_count > 1 && (uintptr_t)leak->frames[0] - (uintptr_t)lose_pairs < 256)
        totals->with_stacks += leak->blocks;
    free(malloc(100));
}

/* Prints whether the stacks and sizes were exact. */
static void leak_check(void)
{
    struct leak_totals totals = {0};
    cgc_disable();
    store_subjects(words, 1);
    MUST(cgc_check_leaks(NULL, NULL) == 0);
    lose_pairs();
    wipe_dead_frames();
    size_t count = cgc_check_leaks(add_leak, &totals), direct = totals.blocks[true];
    MUST(count == direct + totals.blocks[false] && count <= 2 * MANY);
    MUST(direct >= MANY - STRAGGLERS && direct <= MANY && count >= 2 * (MANY - STRAGGLERS));
    MUST(totals.bytes[true] >= 1000 * direct && count_surviving_subjects() == MANY);
    puts(totals.with_stacks == count && totals.bytes[true] == 1000 * direct ? "exact" : "rounded");
}

SCENARIO_MAIN(SCENARIO(leak_check), SCENARIO(disabling_nests), SCENARIO(pins_nest),
              SCENARIO(pins_follow_realloc_and_end_with_free), SCENARIO(excluded_roots),
              SCENARIO(many_ranges), SCENARIO(added_block), SCENARIO(added_file),
              SCENARIO(bad_ranges), SCENARIO(options_from_code), SCENARIO(statistics_can_grow),
              SCENARIO(collection_hook), SCENARIO(out_of_memory_hook))
