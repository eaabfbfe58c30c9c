/* Tables that are mostly never touched. What is touched holds the only pointer to a small block. */
#include "growth/growth.h"

#include <sys/mman.h>

enum { MOST_TABLES = 1200, LEAKED_MIB = 80 };

struct tables {
    size_t count, size;
    size_t stride; /* between the words in use */
};

static char *volatile starts[MOST_TABLES];

static void **word_at(size_t table, size_t offset)
{
    return (void **)(starts[table] + offset);
}

static void fill(size_t table, size_t from, struct tables shape)
{
    MUST(starts[table] != NULL);
    for (size_t at = 0; at < shape.size; at += shape.stride) {
        if (at >= from)
            *word_at(table, at) = make_block((int)(table + at / shape.stride));
    }
}

static void make_tables(struct tables shape)
{
    for (size_t table = 0; table < shape.count; table++) {
        starts[table] = table % 2 ? calloc(1, shape.size) : malloc(shape.size);
        fill(table, 0, shape);
    }
}

/* A page that was only read is not counted as resident, but it is mapped. */
static size_t mapped_bytes(const char *start, size_t size)
{
    static unsigned char pages[MIB / 4];
    size_t page = (size_t)getpagesize(), mapped = 0;
    MUST(size / page <= sizeof pages);
    MUST(mincore((void *)(start - (uintptr_t)start % page), size / page * page, pages) == 0);
    for (size_t i = 0; i < size / page; i++)
        mapped += pages[i] & 1 ? page : 0;
    return mapped;
}

static void leak_and_check(struct tables shape)
{
    leak_mib(LEAKED_MIB);
    size_t in_use = 0, mapped = 0;
    for (size_t table = 0; table < shape.count; table++) {
        mapped += mapped_bytes(starts[table], shape.size);
        for (size_t at = 0; at < shape.size; at += shape.stride) {
            check_block(*word_at(table, at), (int)(table + at / shape.stride));
            in_use += (size_t)getpagesize() + BLOCK_SIZE;
        }
    }
    must_have_peaked_within(promised(in_use, shape.size < 32 * MIB ? shape.size : 0));
    must_be_within("read or written", mapped, promised(in_use, 0));
}

static void use_once(struct tables shape)
{
    make_tables(shape);
    leak_and_check(shape);
}

static void use_again(struct tables shape)
{
    for (int round = 0; round < 3; round++) {
        make_tables(shape);
        for (size_t table = 0; table < shape.count; table++) {
            free(starts[table]);
            starts[table] = NULL;
        }
    }
    use_once(shape);
}

/* The tables grow in turn, so that each is in another's way and has to move. */
static void grow_to(struct tables final)
{
    struct tables shape = {final.count, final.size / 16, final.stride};
    make_tables(shape);
    while (shape.size < final.size) {
        shape.size *= 2;
        for (size_t table = 0; table < shape.count; table++) {
            starts[table] = realloc(starts[table], shape.size);
            fill(table, shape.size / 2, shape);
        }
    }
    leak_and_check(shape);
}

static const struct tables huge = {2, 400 * MIB, 1500 * KIB};
static const struct tables large = {30, 12 * MIB, 700 * KIB};
static const struct tables medium = {MOST_TABLES, 200 * KIB, 200 * KIB};

#define SPARSE(name, use, shape) \
    static void name(void)       \
    {                            \
        use(shape);              \
    }

SPARSE(huge_tables, use_once, huge)
SPARSE(large_tables, use_once, large)
SPARSE(medium_tables, use_once, medium)
SPARSE(large_reused, use_again, large)
SPARSE(medium_reused, use_again, medium)
SPARSE(huge_reallocated, grow_to, huge)
SPARSE(large_reallocated, grow_to, large)

SCENARIO_MAIN(SCENARIO(huge_tables), SCENARIO(large_tables), SCENARIO(medium_tables),
              SCENARIO(large_reused), SCENARIO(medium_reused), SCENARIO(huge_reallocated),
              SCENARIO(large_reallocated))
