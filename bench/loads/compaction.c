/* Usage: compaction movable|typed MILLIONS; compaction-boehm plain MILLIONS
 *
 * Makes that many cells, drops nine in ten, and collects. The survivors form a list in random
 * order.
 */
#include "load.h"

#include <string.h>

#ifdef START_ALLOCATOR
#define collect GC_gcollect_and_unmap
#define pause_collector GC_disable
#define resume_collector GC_enable
#else
#include <cgc.h>
#define START_ALLOCATOR()
#define collect() require(cgc_collect() == 0, "the collection was skipped")
#define pause_collector cgc_disable
#define resume_collector cgc_enable
#endif

/* With a layout's word, or Boehm's spare byte, a cell takes a slot of 32 bytes. */
enum { SLOT = 32, WALKS = 3 };

struct cell {
    struct cell *next;
    uint64_t key, value;
};

static struct cell *list;

static struct cell *new_cell(UNUSED bool is_movable)
{
#ifdef CGC_H
    static const struct cgc_layout *layout;
    if (layout == NULL)
        layout = cgc_layout_of(sizeof(struct cell), (size_t[]){0}, 1);
    struct cell *cell = (is_movable ? cgc_malloc_movable : cgc_malloc_typed)(layout, 1);
    require(cell != NULL, "out of memory");
    return cell;
#else
    return allocate(sizeof(struct cell));
#endif
}

/* All the cells exist at once, so that no slot is used twice. Returns how many survive. */
static __attribute__((noinline)) size_t build(size_t count, bool is_movable)
{
    uint64_t seed = 1;
    size_t kept = 0;
    struct cell **survivors = allocate(count / 8 * sizeof(void *));
    for (size_t i = 0; i < count; i++) {
        struct cell *cell = new_cell(is_movable);
        cell->key = i;
        if (random_below(&seed, 10) != 0 || kept == count / 8)
            continue;
        size_t place = random_below(&seed, kept + 1);
        survivors[kept++] = survivors[place];
        survivors[place] = cell;
    }
    for (size_t i = 0; i < kept; i++) {
        survivors[i]->next = list;
        list = survivors[i];
    }
    free(survivors);
    return kept;
}

static uint64_t walk(const char *metric)
{
    uint64_t checksum = 0;
    double start = seconds_now();
    for (int i = 0; i < WALKS; i++) {
        for (const struct cell *cell = list; cell != NULL; cell = cell->next)
            checksum = checksum * 31 + cell->key;
    }
    report(metric, (seconds_now() - start) * 1000 / WALKS);
    return checksum;
}

int main(int argc, char **argv)
{
    START_ALLOCATOR();
    size_t count = argc == 3 ? strtoul(argv[2], NULL, 10) * 1000000 : 0;
    require(count > 0, "usage: compaction movable|typed|plain MILLIONS");
    pause_collector();
    size_t kept = build(count, strcmp(argv[1], "movable") == 0);
    uint64_t checksum = walk("walk_before_ms");
    resume_collector();
    double start = seconds_now();
    collect();
    report("pause_ms", (seconds_now() - start) * 1000);
    report("resident_mib", resident_mib());
    report("resident_ratio", resident_mib() * MIB / (double)(kept * SLOT));
    require(walk("walk_after_ms") == checksum, "the list has changed");
    printf("checksum %lx\n", checksum);
    return 0;
}
