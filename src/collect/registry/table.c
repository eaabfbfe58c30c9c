/* May run while the world is stopped. */
#include "collect/registry/table.h"

#include "base/bitmap.h"

#include <string.h>

enum { LEAST_CAPACITY = 256, NO_KEY = 0 };

/* Chains name a key by its position among the rows' words, counted from 1. */
static struct table_key *key_named(const struct table *table, uint32_t name)
{
    return (struct table_key *)((uintptr_t *)table->rows.start + name - 1);
}

static uint32_t name_of(const struct table *table, const struct table_key *key)
{
    return (uint32_t)((const uintptr_t *)key - (const uintptr_t *)table->rows.start) + 1;
}

/* Neighbouring blocks get neighbouring buckets, since they tend to come and go together. */
static uint32_t *bucket_of(const struct table *table, size_t key, uintptr_t value)
{
    const uintptr_t near = 0xff0;
    size_t far =
        (value & ~near) * UINT64_C(0x9e3779b97f4a7c15) >> (64 - lowest_bit(table->capacity));
    size_t hash = (far + (value & near) / 16) & (table->capacity - 1);
    return (uint32_t *)table->buckets.start + key * table->capacity + hash;
}

static void chain(struct table *table, struct table_key *keys, size_t key)
{
    if (keys[key].value == 0)
        return;
    uint32_t *bucket = bucket_of(table, key, keys[key].value), name = name_of(table, &keys[key]);
    keys[key].previous = NO_KEY;
    keys[key].next = *bucket;
    if (*bucket != NO_KEY)
        key_named(table, *bucket)->previous = name;
    *bucket = name;
}

static void unchain(struct table *table, const struct table_key *keys, size_t key)
{
    struct table_key gone = keys[key];
    if (gone.value == 0)
        return;
    if (gone.previous == NO_KEY)
        *bucket_of(table, key, gone.value) = gone.next;
    else
        key_named(table, gone.previous)->next = gone.next;
    if (gone.next != NO_KEY)
        key_named(table, gone.next)->previous = gone.previous;
}

static bool is_indexed(const struct table *table, const void *row, size_t key)
{
    return row < table_row(table, table->indexed[key]);
}

bool table_index_some(struct table *table, size_t key, size_t rows)
{
    size_t end = table->indexed[key] + min_size(rows, table->count - table->indexed[key]);
    if (table->indexed[key] == 0 && end > 0)
        memset((uint32_t *)table->buckets.start + key * table->capacity, 0,
               table->capacity * sizeof(uint32_t));
    for (size_t i = table->indexed[key]; i < end; i++)
        chain(table, table_row(table, i), key);
    table->indexed[key] = end;
    return end < table->count;
}

static void drop_indexes(struct table *table)
{
    memset(table->indexed, 0, sizeof table->indexed);
}

static bool set_capacity(struct table *table, size_t capacity)
{
    size_t bucket_bytes = capacity * table->key_count * sizeof(uint32_t);
    if (!region_grow(&table->buckets, bucket_bytes))
        return false;
    if (capacity < table->capacity) {
        region_discard(&table->buckets, bucket_bytes);
        region_discard(&table->rows, capacity * table->row_size);
    }
    table->capacity = capacity;
    drop_indexes(table);
    return true;
}

void table_trim(struct table *table)
{
    size_t capacity = table->capacity;
    while (capacity > LEAST_CAPACITY && table->count < capacity / 8)
        capacity /= 2;
    if (capacity != table->capacity)
        set_capacity(table, capacity);
}

void *table_add(struct table *table, uintptr_t value)
{
    size_t size = (table->count + 1) * table->row_size;
    if (size > table->rows.size && !region_grow(&table->rows, size))
        return NULL;
    if (table->count == table->capacity &&
        !set_capacity(table, max_size(LEAST_CAPACITY, 2 * table->capacity)))
        return NULL;
    struct table_key *row = memset(table_row(table, table->count++), 0, table->row_size);
    row->value = value;
    return row;
}

static void *search(const struct table *table, size_t key, uintptr_t value, uint32_t name)
{
    while (name != NO_KEY) {
        struct table_key *found = key_named(table, name);
        if (found->value == value)
            return found - key;
        name = found->next;
    }
    return NULL;
}

void *table_find(struct table *table, size_t key, uintptr_t value)
{
    if (table->count == 0)
        return NULL;
    if (table->indexed[key] < table->count)
        table_index_some(table, key, SIZE_MAX);
    return search(table, key, value, *bucket_of(table, key, value));
}

void *table_find_next(const struct table *table, size_t key, const void *row)
{
    const struct table_key *keys = row;
    return search(table, key, keys[key].value, keys[key].next);
}

void table_set_key(struct table *table, void *row, size_t key, uintptr_t value)
{
    struct table_key *keys = row;
    bool has_chain = is_indexed(table, row, key);
    if (has_chain)
        unchain(table, keys, key);
    keys[key].value = value;
    if (has_chain)
        chain(table, keys, key);
}

void table_take_out(struct table *table, void *row)
{
    void *last = table_row(table, --table->count);
    for (size_t key = 0; key < table->key_count; key++) {
        if (is_indexed(table, row, key))
            unchain(table, row, key);
        if (row != last && is_indexed(table, last, key))
            unchain(table, last, key);
        table->indexed[key] = min_size(table->indexed[key], table->count);
    }
    if (row == last)
        return;
    memcpy(row, last, table->row_size);
    for (size_t key = 0; key < table->key_count; key++) {
        if (is_indexed(table, row, key))
            chain(table, row, key);
    }
}

void table_remove(struct table *table, void *row)
{
    table_take_out(table, row);
    table_trim(table);
}

/* Where many rows go, indexing the rest again is cheaper, and is not done in the pause. */
void table_remove_if(struct table *table, bool (*goes)(void *row, void *context), void *context)
{
    size_t count = table->count, many = count / 16 + 1;
    for (size_t i = count; i-- > 0;) {
        if (!goes(table_row(table, i), context))
            continue;
        table_take_out(table, table_row(table, i));
        if (count - table->count == many)
            drop_indexes(table);
    }
}

void table_clear(struct table *table)
{
    table->count = 0;
    if (table->capacity > 0)
        set_capacity(table, LEAST_CAPACITY);
}
