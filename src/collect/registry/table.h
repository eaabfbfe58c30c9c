/* A table of rows, each found by any of its keys. Many rows may share a key's value. Rows are dense
 * and in no order, so that a pause can walk them quickly. They lie in regions, and so are no roots.
 * One user at a time.
 *
 * A key is indexed only when a search needs it, since many rows come and go without one. */
#pragma once

#include "os/region.h"

/* A row begins with its keys. A key whose value is 0 is never found. */
struct table_key {
    uintptr_t value;
    uint32_t previous, next; /* in its bucket's chain */
};

enum { TABLE_MOST_KEYS = 3 };

struct table {
    size_t row_size, key_count;
    size_t count;
    size_t indexed[TABLE_MOST_KEYS]; /* the first rows; with none, the buckets may hold anything */
    size_t capacity; /* the buckets for each key: 0 or a power of two, and at least `count` */
    struct region rows, buckets;
};

#define TABLE_OF(row_type, keys)                             \
    {                                                        \
        .row_size = sizeof(row_type), .key_count = (keys),   \
        .rows = {.limit = 16 * GIB, .huge_from = 2 * MIB},   \
        .buckets = {.limit = 8 * GIB, .huge_from = 2 * MIB}, \
    }

static inline size_t table_bytes(const struct table *table)
{
    return table->count * table->row_size;
}

static inline void *table_row(const struct table *table, size_t index)
{
    return table->rows.start + index * table->row_size;
}

/* Appends a row that is zero but for its first key. NULL means out of memory. */
void *table_add(struct table *table, uintptr_t value);

/* Some row whose key number `key` has this value, or NULL. */
void *table_find(struct table *table, size_t key, uintptr_t value);

/* Does part of the work that the next search would. Returns whether some is left. */
bool table_index_some(struct table *table, size_t key, size_t rows);

/* Another row with the same value of that key, which the search has not yet found; or NULL. */
void *table_find_next(const struct table *table, size_t key, const void *row);

void table_set_key(struct table *table, void *row, size_t key, uintptr_t value);

/* The last row takes its place: a loop that removes rows goes backward. */
void table_remove(struct table *table, void *row);

/* For a table that fills and empties with each cycle: these two keep the room for the next rows,
 * until table_trim finds it mostly unused. The second asks once about each row. */
void table_take_out(struct table *table, void *row);
void table_remove_if(struct table *table, bool (*goes)(void *row, void *context), void *context);

void table_trim(struct table *table);
void table_clear(struct table *table);
