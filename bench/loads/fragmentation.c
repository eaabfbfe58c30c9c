/* Loads that report how much memory stays resident after much has been freed. */
#include "load.h"

#include <string.h>
#include <unistd.h>

enum { BLOCKS = 1000000 };

static char *blocks[BLOCKS];
static uint32_t sizes[BLOCKS];
static uint64_t seed, live_bytes;

static void fill(size_t smallest, size_t largest, size_t goal_bytes)
{
    for (size_t i = 0; i < BLOCKS && live_bytes < goal_bytes; i++) {
        if (blocks[i] != NULL)
            continue;
        sizes[i] = smallest + random_below(&seed, largest - smallest);
        blocks[i] = memset(allocate(sizes[i]), 1, sizes[i]);
        live_bytes += sizes[i];
    }
}

/* Blocks that were allocated together tend to die together, so they go in runs. */
static void free_nine_tenths(size_t run_length)
{
    bool spared = false;
    for (size_t i = 0; i < BLOCKS; i++) {
        if (i % run_length == 0)
            spared = random_below(&seed, 10) == 0;
        if (!spared && blocks[i] != NULL) {
            free_blocks(&blocks[i], 1);
            live_bytes -= sizes[i];
        }
    }
}

static uint64_t report_memory(void)
{
    report("resident_mib", resident_mib());
    return live_bytes;
}

uint64_t load_size_shift(UNUSED char **arguments)
{
    for (size_t smallest = 128; smallest <= 32 * KIB; smallest *= 4) {
        free_nine_tenths(200);
        fill(smallest, 2 * smallest, 160 * MIB);
    }
    return report_memory();
}

uint64_t load_mostly_freed(UNUSED char **arguments)
{
    fill(16, 512, 240 * MIB);
    free_nine_tenths(2000);
    /* A second of light work, for the allocators that give memory back over time. */
    static char *slots[100];
    for (int tick = 0; tick < 100; tick++) {
        replace_blocks(slots, 100, 16 * KIB, 200, tick);
        usleep(10000);
    }
    return report_memory();
}
