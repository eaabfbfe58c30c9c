/* The kinds of blocks. */
#include "api/garbage.h"

#include <fcntl.h>
#include <sys/resource.h>

#include <malloc.h>

struct record {
    uintptr_t number;
    void *pointer;
    uintptr_t other;
};

static void *volatile holder;

static const struct cgc_layout *record_layout(void)
{
    return cgc_layout_of(sizeof(struct record), (size_t[]){offsetof(struct record, pointer)}, 1);
}

static void expect_zeros(const char *block, size_t from)
{
    for (size_t i = from, size = cgc_size(block); i < size; i++)
        MUST(block[i] == 0);
}

/* Leaves freed memory that is not zero, for the next block of that size. */
static void soil(size_t size)
{
    void *block = malloc(size);
    free(memset(block, 0xff, malloc_usable_size(block)));
}

static void blocks_are_zeroed(void)
{
    for (size_t size = 0; size < 3 << 20; size += 1 + size / 5) {
        soil(size);
        expect_zeros(cgc_malloc(size), 0);
        soil(size);
        expect_zeros(holder = cgc_malloc_uncollectable(size), 0);
        free(holder);
        soil(size + 7);
        expect_zeros(cgc_malloc_typed(record_layout(), size / sizeof(struct record)), 0);
    }
}

static void realloc_grows_by_zeros(void)
{
    char *block = NULL;
    size_t size = 0;
    for (size_t step = 1; step < 1 << 20; step += 1 + step / 3) {
        for (size_t next = 2 * step, round = 0; round < 2; round++, next -= 1 + next / 8) {
            soil(next);
            block = cgc_realloc(block, next + 1);
            size = size < next + 1 ? size : next + 1;
            MUST(size == 0 || (block[0] == 'x' && block[size - 1] == 'x'));
            expect_zeros(block, size);
            memset(block, 'x', size = next + 1);
        }
    }
    MUST(cgc_realloc(block, 0) == NULL && cgc_base(block) == NULL);
}

static void scanned(void)
{
    store_subjects(holder = cgc_malloc(MANY * sizeof(void *)), 1);
    expect_subjects_kept();
    holder = NULL;
    leak_mib(1);
    expect_subjects_reclaimed();
}

static void pointer_free(void)
{
    /* The second comes by the fast path. */
    for (int round = 0; round < 2; round++) {
        store_subjects(holder = cgc_malloc_pointer_free(MANY * sizeof(void *)), 1);
        expect_subjects_reclaimed();
    }
    store_subjects(holder = realloc(holder, 1 << 20), 1);
    expect_subjects_reclaimed();
    free(holder);
}

static NOINLINE void make_uncollectable(hidden *holders)
{
    for (int id = 0; id < MANY; id++) {
        void **block = cgc_malloc_uncollectable(sizeof *block);
        *block = make_subject(id);
        holders[id] = hide(id % 2 ? block : realloc(block, 1000));
    }
}

static void uncollectable(void)
{
    hidden holders[MANY];
    make_uncollectable(holders);
    expect_subjects_kept();
    for (int id = 0; id < MANY; id++)
        free(reveal(holders[id]));
    expect_subjects_reclaimed();
}

static void check_fields(struct record *records)
{
    store_subjects(&records->pointer, 3);
    expect_subjects_kept();
    store_subjects((void **)&records->number, 3);
    expect_subjects_reclaimed();
    store_subjects((void **)&records->other, 3);
    expect_subjects_reclaimed();
}

static void typed(void)
{
    enum { RECORDS = 100000 };
    check_fields(holder = cgc_malloc_typed(record_layout(), MANY));
    holder = realloc(holder, RECORDS * sizeof(struct record));
    check_fields((struct record *)holder + RECORDS - MANY);
    free(holder);
}

static void wide_layout(void)
{
    size_t offsets[MANY];
    for (size_t i = 0; i < MANY; i++)
        offsets[i] = i * 5 * sizeof(void *);
    const struct cgc_layout *layout = cgc_layout_of(MANY * 5 * sizeof(void *), offsets, MANY);
    void **second = (void **)cgc_malloc_typed(layout, 2) + MANY * 5;
    holder = second;
    store_subjects(second, 5);
    expect_subjects_kept();
    store_subjects(second + 1, 5);
    expect_subjects_reclaimed();
}

static void bad_requests(void)
{
    MUST(record_layout() == record_layout() && record_layout() != cgc_layout_of(24, NULL, 0));
    FAILS_WITH(EINVAL, !cgc_layout_of(0, NULL, 0));
    FAILS_WITH(EINVAL, !cgc_layout_of(12, NULL, 0));
    FAILS_WITH(EINVAL, !cgc_layout_of((1 << 30) + 8, NULL, 0));
    FAILS_WITH(EINVAL, !cgc_layout_of(16, NULL, 1));
    FAILS_WITH(EINVAL, !cgc_layout_of(16, (size_t[]){4}, 1));
    FAILS_WITH(EINVAL, !cgc_layout_of(16, (size_t[]){16}, 1));
    FAILS_WITH(EINVAL, !cgc_malloc_typed(NULL, 1));
    FAILS_WITH(ENOMEM, !cgc_malloc_typed(record_layout(), SIZE_MAX / 8));
    FAILS_WITH(ENOMEM, !cgc_malloc_typed(record_layout(), SIZE_MAX / 24));
    FAILS_WITH(ENOMEM, !cgc_malloc(SIZE_MAX));
    FAILS_WITH(ENOMEM, !cgc_malloc_pointer_free(SIZE_MAX));
    FAILS_WITH(ENOMEM, !cgc_realloc(holder = make_block(1), SIZE_MAX));
    check_block(holder, 1);
}

static void base_and_size(void)
{
    for (size_t size = 1; size < 8 << 20; size *= 7) {
        char *block = malloc(size);
        MUST(cgc_base(block + size / 2) == block && cgc_base(block + size) == block);
        MUST(cgc_size(block + size / 2) == malloc_usable_size(block) && cgc_size(block) >= size);
        hidden freed = hide(block);
        cgc_free(block);
        MUST(cgc_base(reveal(freed)) == NULL && cgc_size(reveal(freed)) == 0);
    }
    MUST(!cgc_base(NULL) && !cgc_base(subjects) && !cgc_base((void *)UINTPTR_MAX));
}

/* Without poison the sweep is lazy, and a block that it has yet to reach must not be handed out. */
static void base_of_unswept_garbage(void)
{
    for (int id = 0; id < MANY; id++)
        make_subject(id);
    wipe_dead_frames();
    MUST(cgc_set_options("poison=0,collect_every=0") == 0);
    for (uint64_t before = statistics().collections; statistics().collections == before;)
        holder = malloc(64);
    MUST(count_surviving_subjects() <= STRAGGLERS);
}

static long minor_faults(void)
{
    struct rusage usage;
    MUST(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_minflt;
}

static void sparse_realloc_reads_only_what_was_touched(void)
{
    enum { SIZE = 1 << 30, STRIDE = (SIZE >> 4) + 4099 };
    char *sparse = malloc(SIZE);
    void *volatile in_the_way = malloc(SIZE / 2);
    for (size_t at = 0; at < SIZE; at += STRIDE)
        sparse[at] = 1;
    hidden before = hide(sparse);
    long faults = minor_faults();
    sparse = realloc(sparse, SIZE + SIZE / 2);
    MUST(hide(sparse) != before && minor_faults() - faults < SIZE / 4096 / 32);
    for (size_t at = 0; at < SIZE; at += STRIDE)
        MUST(sparse[at] == 1 && sparse[at + 1] == 0);
    free(in_the_way);
}

static void realloc_in_place_gives_memory_back(void)
{
    enum { SIZE = 4 << 20, PIECES = 8, PIECE_KIB = SIZE >> 10, PATIENCE_MS = 60000 };
    char *kept = malloc(SIZE), *pieces[PIECES];
    for (int i = 0; i < PIECES; i++)
        pieces[i] = memset(malloc(SIZE), 1, SIZE);
    int statm = open("/proc/self/statm", O_RDONLY); /* stdio would allocate */
    for (int i = 0; i < PIECES; i++)
        free(pieces[i]);
    for (int waited = 0;; waited++) {
        char text[100] = "";
        MUST(waited < PATIENCE_MS && pread(statm, text, sizeof text - 1, 0) > 0);
        if (strtol(strchr(text, ' '), NULL, 10) * (getpagesize() / 1024) < PIECES * PIECE_KIB / 2)
            break;
        hidden before = hide(kept);
        MUST(hide(kept = realloc(kept, SIZE - waited % 2)) == before);
        usleep(1000);
    }
}

SCENARIO_MAIN(SCENARIO(sparse_realloc_reads_only_what_was_touched),
              SCENARIO(realloc_in_place_gives_memory_back), SCENARIO(blocks_are_zeroed),
              SCENARIO(realloc_grows_by_zeros), SCENARIO(scanned), SCENARIO(pointer_free),
              SCENARIO(uncollectable), SCENARIO(typed), SCENARIO(wide_layout),
              SCENARIO(bad_requests), SCENARIO(base_and_size), SCENARIO(base_of_unswept_garbage))
