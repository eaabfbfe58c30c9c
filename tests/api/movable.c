/* Scenarios for movable blocks. Most run with move=all. */
#include "api/garbage.h"

#include <stdatomic.h>
#include <stddef.h>
#include <sys/epoll.h>
#include <sys/mman.h>

#define NAN_BOX ((uintptr_t)0xfff9 << 48)
#define MIB ((size_t)1 << 20)

enum { CELL_SLOT = 32 };

struct cell {
    struct cell *next;
    long id;
    uintptr_t spare; /* not a pointer field */
};

static const struct cgc_layout *cell_layout(void)
{
    static const struct cgc_layout *_Atomic layout;
    if (layout == NULL)
        layout = cgc_layout_of(sizeof(struct cell), (size_t[]){offsetof(struct cell, next)}, 1);
    return layout;
}

HELPER struct cell *make_cell(long id, struct cell *next)
{
    struct cell *cell = cgc_malloc_movable(cell_layout(), 1);
    MUST(cell != NULL && cell->next == NULL && cell->id == 0 && cell->spare == 0);
    *cell = (struct cell){next, id, 0};
    return cell;
}

/* An array of pointer fields, from any of the functions that take a layout. */
HELPER void *make_fields(void *(*allocate)(const struct cgc_layout *, size_t), size_t count)
{
    void *fields = allocate(cgc_layout_of(sizeof(void *), (size_t[]){0}, 1), count);
    MUST(fields != NULL);
    return fields;
}

/* The cells under test, and in `subjects` where each began. */
static struct cell **cells;

HELPER void make_cells(void)
{
    cells = make_fields(cgc_malloc_typed, MANY);
    for (int id = 0; id < MANY; id++)
        subjects[id] = hide(cells[id] = make_cell(id, NULL));
}

/* A later move may bring a block back to where it began, so this counts for one collection. */
HELPER int collect_and_count_moved(void)
{
    int moved = 0;
    cgc_disable();
    for (int id = 0; id < MANY; id++)
        subjects[id] = hide(cells[id]);
    cgc_enable();
    wipe_dead_frames();
    MUST(cgc_collect() == 0);
    for (int id = 0; id < MANY; id++) {
        MUST(cells[id]->id == id && cgc_base(cells[id]) == cells[id]);
        moved += hide(cells[id]) != subjects[id];
    }
    return moved;
}

HELPER void expect_moved(void)
{
    collect();
    MUST(collect_and_count_moved() >= MANY - STRAGGLERS);
}

static uintptr_t decorations[] = {0, 1, offsetof(struct cell, id), sizeof(struct cell), NAN_BOX};
enum { DECORATIONS = sizeof decorations / sizeof *decorations };

HELPER void point_to_cells(uintptr_t *fields, size_t stride)
{
    for (int id = 0; id < MANY; id++)
        fields[id * stride] = (uintptr_t)cells[id] + decorations[id % DECORATIONS];
}

HELPER void check_pointers_to_cells(const uintptr_t *fields, size_t stride)
{
    for (int id = 0; id < MANY; id++)
        MUST(fields[id * stride] == (uintptr_t)cells[id] + decorations[id % DECORATIONS]);
}

static void fields_follow(void)
{
    enum { PAGES_APART = 2048 };
    make_cells();
    uintptr_t **holders = make_fields(cgc_malloc_typed, 4);
    point_to_cells(holders[0] = make_fields(cgc_malloc_typed, MANY), 1);
    point_to_cells(holders[1] = make_fields(cgc_malloc_movable, MANY), 1);
    point_to_cells(holders[2] = make_fields(cgc_malloc_counted, MANY), 1);
    point_to_cells(holders[3] = make_fields(cgc_malloc_movable, MANY * PAGES_APART), PAGES_APART);
    for (int id = 0; id < MANY; id++) {
        cells[id]->next = cells[id % 2 ? id : (id + 1) % MANY];
        cells[id]->spare = ~(uintptr_t)id;
    }
    cells[7] = cgc_realloc(cells[7], 10 * sizeof(struct cell));
    cells[6]->next = cells[7]->next = cells[7];
    for (int i = 0; i < 4; i++)
        point_to_cells(holders[i], i == 3 ? PAGES_APART : 1);
    expect_moved();
    for (int i = 0; i < 4; i++)
        check_pointers_to_cells(holders[i], i == 3 ? PAGES_APART : 1);
    for (int id = 0; id < MANY; id++)
        MUST(cells[id]->next == cells[id % 2 ? id : (id + 1) % MANY] &&
             cells[id]->spare == ~(uintptr_t)id);
    uint64_t reclaimed = statistics().reclaimed_bytes;
    memset(holders, 0, 4 * sizeof *holders);
    memset(cells, 0, MANY * sizeof(void *));
    collect();
    MUST(statistics().reclaimed_bytes - reclaimed >= (MANY - STRAGGLERS) * CELL_SLOT);
}

static void trace_inverted(struct cgc_tracer *tracer, const void *block, size_t size, void *unused)
{
    (void)unused;
    for (const hidden *word = block; word < (const hidden *)block + size / sizeof *word; word++)
        cgc_trace(tracer, reveal(*word));
}

static void report_subjects(struct cgc_tracer *tracer, void *unused)
{
    trace_inverted(tracer, subjects, sizeof subjects, unused);
}

static void ignore(void *block, void *context)
{
    (void)block, (void)context;
}

enum way { VARIABLE, MALLOC, INTERIOR, PIN, TRACED, TAG, KERNEL, CONTEXT, EPHEMERON, LINK, WAYS };

static struct {
    void *variables[MANY];
    char **plain;
    uintptr_t *tagged;
    hidden **traced, *links;
    int epoll, events[MANY];
} holders;

HELPER void hold(enum way way, int id, bool holds)
{
    struct cell *cell = holds ? cells[id] : NULL;
    struct epoll_event event = {.data.ptr = cell};
    if (way == VARIABLE)
        holders.variables[id] = cell;
    else if (way == MALLOC || way == INTERIOR)
        holders.plain[id] = cell && way == INTERIOR ? (char *)(cell + 1) : (char *)cell;
    else if (way == PIN)
        MUST((holds ? cgc_pin : cgc_unpin)(cells[id]) == 0);
    else if (way == TRACED)
        (*holders.traced)[id] = ~(uintptr_t)cell;
    else if (way == TAG)
        holders.tagged[id] = (uintptr_t)cell | (uintptr_t)0x4009 << 48; /* as a double, about 3 */
    else if (way == KERNEL)
        MUST(epoll_ctl(holders.epoll, EPOLL_CTL_MOD, holders.events[id], &event) == 0);
    else if (way == CONTEXT)
        MUST(cgc_set_finalizer(holders.variables[id] = cgc_malloc(1), ignore, cell) == 0);
    else if (way == EPHEMERON)
        holders.variables[id] = cell ? cgc_ephemeron_new(cells, cell) : NULL;
    else if (way == LINK)
        MUST(cgc_weak_link((void **)&holders.links[id], cell) == !holds);
    holders.links[id] = ~(uintptr_t)cell;
}

static void other_words_hold(void)
{
    make_cells();
    holders.plain = calloc(MANY, sizeof(void *));
    holders.tagged = make_fields(cgc_malloc_typed, MANY);
    holders.links = cgc_malloc_pointer_free(MANY * sizeof(hidden));
    holders.traced = make_fields(cgc_malloc_typed, 1);
    *holders.traced = cgc_malloc_movable(
        cgc_layout_traced(sizeof(hidden), trace_inverted, NULL, CGC_TRACE_ANY_TIME), MANY);
    holders.epoll = epoll_create1(0);
    for (int id = 0; id < MANY; id++) {
        holders.events[id] = epoll_create1(0);
        MUST(epoll_ctl(holders.epoll, EPOLL_CTL_ADD, holders.events[id],
                       &(struct epoll_event){0}) == 0);
    }
    for (enum way way = 0; way < WAYS; way++) {
        for (int id = 0; id < MANY; id++)
            hold(way, id, true);
        MUST(collect_and_count_moved() == 0);
        for (int id = 0; id < MANY; id++)
            hold(way, id, false);
        MUST(cgc_collect() == 0); /* the old contexts' finalizers run */
        MUST(collect_and_count_moved() >= MANY - STRAGGLERS);
    }
    MUST(cgc_add_root_callback(report_subjects, NULL) == 0 && collect_and_count_moved() == 0);
    MUST(cgc_remove_root_callback(report_subjects, NULL) == 0);

    char *read_only = make_fields(cgc_malloc_typed, 16 * getpagesize());
    read_only += -(uintptr_t)read_only % getpagesize();
    point_to_cells((uintptr_t *)read_only, 1);
    MUST(mprotect(read_only, getpagesize(), PROT_READ) == 0 && collect_and_count_moved() == 0);
    MUST(mprotect(read_only, getpagesize(), PROT_READ | PROT_WRITE) == 0);
    MUST(collect_and_count_moved() >= MANY - STRAGGLERS);
    check_pointers_to_cells((uintptr_t *)read_only, 1);
}

static int finalized;

static void finalize_cell(void *block, void *context)
{
    struct cell *cell = block;
    MUST(context == &cell->id && cell->id >= 0 && cell->id < MANY && cgc_base(cell) == cell);
    cell->id = -1;
    finalized++;
}

static struct {
    struct cgc_weak *weak, *lasting;
    struct cgc_ephemeron *ephemeron;
} references[MANY];

HELPER void register_cell(int id)
{
    struct cell *cell = cells[id], *other = cells[(id + 1) % MANY];
    references[id].weak = cgc_weak_new(&cell->id);
    references[id].lasting = cgc_weak_new_lasting(cell);
    references[id].ephemeron = cgc_ephemeron_new(cell, &references[id]);
    cell->spare = (uintptr_t)other;
    MUST(cgc_weak_link((void **)&cell->spare, other) == 0);
    MUST(cgc_set_finalizer(cell, finalize_cell, &cell->id) == 0);
}

HELPER void check_registrations(int id)
{
    void *value, *context;
    MUST(cgc_weak_get(references[id].weak) == &cells[id]->id);
    MUST(cgc_weak_get(references[id].lasting) == cells[id]);
    MUST(cgc_ephemeron_get(references[id].ephemeron, &value) == cells[id]);
    MUST(value == &references[id] && cells[id]->spare == (uintptr_t)cells[(id + 1) % MANY]);
    MUST(cgc_get_finalizer(cells[id], &context) == finalize_cell && context == &cells[id]->id);
}

static void registrations_follow(void)
{
    make_cells();
    for (int id = 0; id < MANY; id++)
        register_cell(id);
    expect_moved();
    for (int id = 0; id < MANY; id++)
        check_registrations(id);
    MUST(finalized == 0);
    for (int id = 1; id < MANY; id += 2)
        cells[id] = NULL;
    collect();
    int cleared = 0;
    for (int id = 0; id < MANY; id += 2)
        cleared += cells[id]->spare == 0 && cgc_weak_get(references[id + 1].weak) == NULL;
    MUST(cleared >= MANY / 2 - STRAGGLERS && finalized == cleared);
}

static void hashes_last(void)
{
    static uint32_t hashes[2 * MANY];
    for (int round = 0; round < 2; round++) {
        make_cells();
        for (int id = 0; id < MANY; id++)
            hashes[round * MANY + id] = cgc_identity_hash(cells[id]);
        cells[3] = cgc_realloc(cells[3], 500);
        expect_moved();
        for (int id = 0; id < MANY; id++)
            MUST(cgc_identity_hash(&cells[id]->id) == hashes[round * MANY + id]);
    }
    uint64_t buckets = 0;
    for (int i = 0; i < 2 * MANY; i++) {
        buckets |= (uint64_t)1 << hashes[i] % 32 | (uint64_t)1 << (32 + (hashes[i] >> 27));
        for (int before = 0; before < i; before++)
            MUST(hashes[i] != hashes[before]);
    }
    MUST(buckets == UINT64_MAX);
    MUST(cgc_identity_hash(cells) == cgc_identity_hash(cells + 9));
    MUST(cgc_identity_hash(hashes) != cgc_identity_hash(hashes + 1));
    FAILS_WITH(EINVAL, cgc_malloc_movable(NULL, 1) == NULL);
    FAILS_WITH(ENOMEM, cgc_malloc_movable(cell_layout(), SIZE_MAX / 8) == NULL);
}

static void old_copies_are_poisoned(void)
{
    make_cells();
    MUST(collect_and_count_moved() >= MANY - STRAGGLERS);
    for (int id = 0; id < MANY; id++) {
        const struct cell *old = reveal(subjects[id]);
        MUST(old == cells[id] || (old->spare == 0xdbdbdbdbdbdbdbdb && cgc_base(old) == NULL));
    }
    struct cgc_stats now = statistics();
    MUST(now.moved_bytes >= (MANY - STRAGGLERS) * CELL_SLOT && now.reclaimed_bytes < 1024);
}

static void nothing_moves(void)
{
    make_cells();
    MUST(collect_and_count_moved() == 0 && statistics().moved_bytes == 0);
}

static struct cell *list;

/* Links `kept` in every ten of `count` cells, far from their neighbours in memory. */
HELPER void make_sparse_list(long count, long kept)
{
    enum { STRANDS = 1009 };
    struct cell **strands = make_fields(cgc_malloc_typed, STRANDS);
    cgc_disable();
    for (long id = 0; id < count; id++) {
        struct cell *cell = make_cell(id, NULL);
        if (id % 10 < kept) {
            cell->next = strands[id % STRANDS];
            strands[id % STRANDS] = cell;
        }
    }
    list = NULL;
    for (int i = 0; i < STRANDS; i++) {
        for (struct cell *cell = strands[i], *next; cell; cell = next) {
            next = cell->next;
            cell->next = list;
            list = cell;
        }
    }
    cgc_free(strands);
    cgc_enable();
    wipe_dead_frames();
}

/* Returns how many cells lie just before their successors. */
HELPER long check_sparse_list(long count, long kept)
{
    long length = 0, sum = 0, adjacent = 0;
    for (const struct cell *cell = list; cell; cell = cell->next, length++) {
        sum += cell->id;
        adjacent += (char *)cell->next == (char *)cell + CELL_SLOT;
    }
    long tens = count / 10;
    MUST(length == tens * kept);
    MUST(sum == kept * 10 * tens * (tens - 1) / 2 + tens * kept * (kept - 1) / 2);
    return adjacent;
}

static size_t resident(void)
{
    return proc_kib("/proc/self/status", "RssAnon:") * 1024;
}

static void sparse_list_is_compacted(void)
{
    enum { COUNT = 1000000, SURVIVING = COUNT / 10 * CELL_SLOT };
    size_t before = resident();
    make_sparse_list(COUNT, 1);
    MUST(check_sparse_list(COUNT, 1) == 0 && resident() - before > 9 * SURVIVING);
    MUST(cgc_collect() == 0);
    MUST(check_sparse_list(COUNT, 1) > COUNT * 0.099);
    MUST(statistics().heap_bytes < SURVIVING * 1.1 && resident() - before < 2 * SURVIVING);
    uint64_t moved = statistics().moved_bytes;
    MUST(cgc_collect() == 0 && statistics().moved_bytes - moved < SURVIVING / 20);
}

static void compacted_unasked(void)
{
    enum { COUNT = 2000000 };
    make_sparse_list(COUNT, 1);
    for (int i = 0; i < 1000 && statistics().moved_bytes == 0; i++)
        MUST(cgc_malloc(MIB) != NULL);
    while (cgc_collect_step(1000000)) {
    }
    MUST(check_sparse_list(COUNT, 1) > COUNT * 0.099);
    MUST(statistics().heap_bytes < COUNT * CELL_SLOT / 2);
}

static void dense_and_held_spans_stay(void)
{
    enum { COUNT = 200000 };
    make_sparse_list(COUNT, 9);
    MUST(cgc_collect() == 0 && statistics().moved_bytes == 0);
    check_sparse_list(COUNT, 9);
    struct cell **held = calloc(COUNT, sizeof(void *)), **next = held;
    for (struct cell *cell = list; cell; cell = cell->next) {
        if (cell->id % 10 == 0)
            *next++ = cell;
    }
    list = NULL;
    for (next = held; *next; next++)
        (*next)->next = list, list = *next;
    MUST(cgc_collect() == 0 && statistics().moved_bytes == 0);
    free(held);
    MUST(cgc_collect() == 0 && statistics().moved_bytes > COUNT * CELL_SLOT * 0.09);
    check_sparse_list(COUNT, 1);
}

static void one_pause_copies_a_bounded_amount(void)
{
    enum { CELLS_IN_BLOCK = 84, SLOT = 2048, COUNT = 80000 };
    struct cell **kept = make_fields(cgc_malloc_typed, COUNT / 2);
    cgc_disable();
    for (int id = 0; id < COUNT; id++)
        (kept[id / 2] = cgc_malloc_movable(cell_layout(), CELLS_IN_BLOCK))->id = id / 2;
    cgc_enable();
    MUST(cgc_collect() == 0);
    MUST(statistics().moved_bytes > 60 * MIB && statistics().moved_bytes <= 64 * MIB);
    MUST(cgc_collect() == 0 && statistics().heap_bytes < COUNT * SLOT * 0.55);
    for (int id = 0; id < COUNT / 2; id++)
        MUST(kept[id]->id == id);
}

static void no_room_to_copy(void)
{
    enum { COUNT = 200000 };
    make_sparse_list(COUNT, 5);
    for (size_t room = 0; room <= MIB; room += MIB) {
        char limit[64];
        snprintf(limit, sizeof limit, "max_heap=%zu", (size_t)COUNT * CELL_SLOT + room);
        MUST(cgc_set_options(limit) == 0 && cgc_collect() == 0);
        MUST(statistics().moved_bytes <= room && statistics().moved_bytes >= room / 2);
        check_sparse_list(COUNT, 5);
    }
}

static _Atomic bool is_done;

/* Never allocates, so it is stopped mid-computation. */
static void *read_cells(void *unused)
{
    while (!is_done) {
        for (int id = 0; id < MANY; id++) {
            const struct cell *cell = __atomic_load_n(&cells[id], __ATOMIC_ACQUIRE);
            MUST(cell->id == id && (cell->next == NULL || cell->next->id == -id));
        }
    }
    return unused;
}

static void *replace_cells(void *unused)
{
    for (int id = 0; !is_done; id = (id + 7) % MANY) {
        struct cell *cell = make_cell(id, make_cell(-id, NULL));
        uint32_t hash = cgc_identity_hash(cell->next);
        __atomic_store_n(&cells[id], cell, __ATOMIC_RELEASE);
        if (id == 0)
            usleep(50);
        MUST(cgc_identity_hash(cells[id]->next) == hash);
    }
    return unused;
}

static void beside_threads(void)
{
    make_cells();
    pthread_t reader = start_thread(read_cells, NULL), writer = start_thread(replace_cells, NULL);
    for (int i = 0; i < 20 || statistics().moved_bytes < 10 * MANY * CELL_SLOT; i++)
        MUST(cgc_collect() == 0);
    is_done = true;
    MUST(pthread_join(reader, NULL) == 0 && pthread_join(writer, NULL) == 0);
    MUST(statistics().reclaimed_bytes > 0);
}

/* It is mostly stopped in a call, which allows snapshots. */
static void *count_in_cells(void *unused)
{
    for (uintptr_t round = 0; !is_done; round++) {
        for (int id = 0; id < MANY; id++)
            MUST(cells[id]->id == id && cells[id]->spare++ == round);
        usleep(1);
    }
    return unused;
}

/* With no finalizer or hook, nothing else would stop the threads once a snapshot has ended. */
static void beside_threads_after_snapshots(void)
{
    make_cells();
    pthread_t thread = start_thread(count_in_cells, NULL);
    while (statistics().collections < 60)
        MUST(cgc_malloc(1000) != NULL);
    is_done = true;
    MUST(pthread_join(thread, NULL) == 0);
    MUST(statistics().moved_bytes > 0 && statistics().reclaimed_bytes > 0);
}

static void lost_after_a_move(void)
{
    make_cells();
    MUST(collect_and_count_moved() >= MANY - STRAGGLERS);
    memset(cells, 0, MANY * sizeof(void *));
}

SCENARIO_MAIN(SCENARIO(fields_follow), SCENARIO(other_words_hold), SCENARIO(registrations_follow),
              SCENARIO(hashes_last), SCENARIO(old_copies_are_poisoned), SCENARIO(nothing_moves),
              SCENARIO(sparse_list_is_compacted), SCENARIO(compacted_unasked),
              SCENARIO(dense_and_held_spans_stay), SCENARIO(one_pause_copies_a_bounded_amount),
              SCENARIO(no_room_to_copy), SCENARIO(beside_threads),
              SCENARIO(beside_threads_after_snapshots), SCENARIO(lost_after_a_move))
