/* Loads that drop blocks without freeing them. */
#include "shapes.h"

#include <math.h>
#include <string.h>
#include <sys/mman.h>

static size_t units_in(const char *mib)
{
    size_t units = strtoul(mib, NULL, 10) * MIB / UNIT_BYTES;
    require(units > 0, "a size must be a positive number of MiB");
    return units;
}

static uint64_t sum_units(const struct shape *shape, void *const *units, size_t count)
{
    uint64_t checksum = 0;
    for (size_t i = 0; i < count; i++)
        checksum += shape->checksum(units[i]);
    return checksum;
}

struct stopwatch {
    double last, longest_lap;
};

static void stopwatch_lap(struct stopwatch *watch)
{
    double now = seconds_now();
    if (now - watch->last > watch->longest_lap)
        watch->longest_lap = now - watch->last;
    watch->last = now;
}

enum { TICKS_PER_SECOND = 200, TICKS_PER_WINDOW = 20, MOST_TICKS = 1000 * TICKS_PER_SECOND };

/* The work done in the worst 100 ms, as a share of that in the best. So it counts page faults and
 * short waits, as well as pauses. */
static double least_share(const uint32_t *work_by_tick, size_t ticks)
{
    double least = INFINITY, most = 0, work = 0;
    for (size_t tick = 0; tick < ticks; tick++) {
        work += work_by_tick[tick];
        if (tick + 1 < TICKS_PER_WINDOW && tick + 1 < ticks)
            continue;
        least = work < least ? work : least;
        most = work > most ? work : most;
        work -= tick + 1 >= TICKS_PER_WINDOW ? work_by_tick[tick + 1 - TICKS_PER_WINDOW] : 0;
    }
    return most > 0 ? least / most : 1;
}

/* Arguments: SHAPE LIVE_MIB GARBAGE_MIB. Builds the live units, then more, of which one in eight
 * replaces a live one and the rest die young. A stall is the time to build one unit. */
uint64_t load_garbage(char **arguments)
{
    const struct shape *shape = shape_named(arguments[0]);
    size_t live = units_in(arguments[1]), garbage = units_in(arguments[2]);
    void **units = allocate(live * sizeof *units);
    uint64_t seed = 1;
    struct stopwatch watch = {.last = seconds_now()};
    for (size_t i = 0; i < live; i++) {
        units[i] = shape->build(&seed);
        stopwatch_lap(&watch);
    }
    double start = watch.last;
    static uint32_t units_by_tick[MOST_TICKS];
    size_t tick = 0;
    for (size_t i = 0; i < garbage; i++) {
        void *unit = shape->build(&seed);
        if (i % 8 == 0)
            units[random_below(&seed, live)] = unit;
        stopwatch_lap(&watch);
        tick = (size_t)((watch.last - start) * TICKS_PER_SECOND);
        require(tick < MOST_TICKS, "the load may take at most 1,000 seconds");
        units_by_tick[tick]++;
    }
    report("stall_ms", watch.longest_lap * 1e3);
    report("kept_percent", 100 * least_share(units_by_tick, tick));
    report("ms_per_gib", (watch.last - start) * 1e3 * GIB / (double)(garbage * UNIT_BYTES));
    return sum_units(shape, units, live);
}

/* Arguments: LIVE_MIB GARBAGE_MIB. A cache whose entries are replaced at random, with three hits
 * for each miss. Hits write too, so no page stays clean for long: the worst case for a collector
 * that marks a snapshot. A stall is the time for one batch of requests. */
uint64_t load_scattered(char **arguments)
{
    enum { ENTRY_BYTES = 200, HITS_PER_MISS = 3, BATCH = 64 };
    struct entry {
        uint64_t hits;
        char text[ENTRY_BYTES - sizeof(uint64_t)];
    };
    size_t count = units_in(arguments[0]) * UNIT_BYTES / ENTRY_BYTES;
    size_t misses = units_in(arguments[1]) * UNIT_BYTES / ENTRY_BYTES;
    struct entry **cache = allocate(count * sizeof(struct entry *));
    uint64_t seed = 1, checksum = 0;
    struct stopwatch watch = {.last = seconds_now()};
    for (size_t made = 0; made < count + misses; made++) {
        struct entry *entry = allocate(sizeof *entry);
        entry->hits = 0;
        memset(entry->text, 'e', sizeof entry->text);
        cache[made < count ? made : random_below(&seed, count)] = entry;
        for (int hit = 0; made >= count && hit < HITS_PER_MISS; hit++)
            checksum += ++cache[random_below(&seed, count)]->hits;
        if (made % BATCH == 0)
            stopwatch_lap(&watch);
    }
    report("stall_ms", watch.longest_lap * 1e3);
    return checksum;
}

static double read_gib_per_second(size_t size)
{
    typedef uint64_t cache_line __attribute__((vector_size(64)));
    cache_line *lines =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(lines != MAP_FAILED, "out of memory");
    madvise(lines, size, MADV_HUGEPAGE);
    memset(lines, 1, size);
    double start = seconds_now();
    cache_line sum = {0};
    for (size_t i = 0; i < size / sizeof *lines; i++)
        sum += lines[i];
    volatile cache_line result = sum;
    double seconds = seconds_now() - start;
    require(result[0] != 0, "the read was wrong");
    munmap(lines, size);
    return (double)size / GIB / seconds;
}

/* Arguments: SHAPE LIVE_MIB. Builds the units, then allocates as much again in blocks that it
 * frees, so that collect_every brings about collections of the finished heap. Also times one
 * thread's plain read of as much memory. */
uint64_t load_marking(char **arguments)
{
    const struct shape *shape = shape_named(arguments[0]);
    size_t live = units_in(arguments[1]);
    report("read_gib_per_s", read_gib_per_second(live * UNIT_BYTES));

    void **units = allocate(live * sizeof *units);
    uint64_t seed = 1;
    for (size_t i = 0; i < live; i++)
        units[i] = shape->build(&seed);
    if (shape->entangle != NULL)
        shape->entangle(units, live, &seed);
    for (size_t i = 0; i < live; i++)
        free(allocate(UNIT_BYTES));
    return sum_units(shape, units, live);
}

/* Integers happen to look like addresses in the part of the heap that is yet to be used. The heap
 * grows over that part, and then everything is dropped: what stays is falsely retained. */
uint64_t load_stray_words(UNUSED char **arguments)
{
    enum { BLOCKS = 2000, BLOCK_BYTES = 60 * KIB, STRAYS = 500 };
    static volatile uintptr_t strays[STRAYS];
    static char *volatile blocks[BLOCKS];
    uint64_t seed = 1;
    uintptr_t first_block = (uintptr_t)allocate(BLOCK_BYTES);
    for (size_t i = 0; i < STRAYS; i++)
        strays[i] = first_block + random_below(&seed, (size_t)BLOCKS * BLOCK_BYTES);
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = memset(allocate(BLOCK_BYTES), 1, BLOCK_BYTES);

    uint64_t checksum = strays[0] - first_block;
    for (size_t i = 0; i < BLOCKS; i++) {
        checksum += blocks[i][0];
        blocks[i] = NULL;
        free(allocate(BLOCK_BYTES));
    }
    for (size_t i = 0; i < BLOCKS / 4; i++)
        free(allocate(BLOCK_BYTES));
    return checksum;
}

/* Keeps a table of sessions, and forgets to free one request's buffer in four. */
uint64_t load_leaking_server(UNUSED char **arguments)
{
    enum { SESSIONS = 20000, REQUESTS = 1500000, SAMPLES = 100 };
    static char *sessions[SESSIONS];
    uint64_t seed = 1, checksum = 0;
    for (size_t request = 0; request <= REQUESTS; request++) {
        if (request % (REQUESTS / SAMPLES) == 0)
            printf("point %zu %g\n", request, resident_mib());
        checksum += replace_blocks(sessions, SESSIONS, 4 * KIB, 1, seed);
        size_t size = random_size(&seed, 8 * KIB);
        char *buffer = memset(allocate(size), 'r', size);
        if (request % 4 != 0)
            free(buffer);
    }
    return checksum;
}
