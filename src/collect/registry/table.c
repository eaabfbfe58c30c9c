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

static uint32_t *bucket_of(const struct table *table, size_t key, uintptr_t value)
{
    size_t hash = value * UINT64_C(0x9e3779b97f4a7c15) >> (64 - lowest_bit(table->capacity));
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

static void chain_row(struct table *table, void *row)
{
    for (size_t key = 0; key < table->key_count; key++)
        chain(table, row, key);
}

static void unchain_row(struct table *table, const void *row)
{
    for (size_t key = 0; key < table->key_count; key++)
        unchain(table, row, key);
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
    memset(table->buckets.start, 0, bucket_bytes);
    for (size_t i = 0; i < table->count; i++)
        chain_row(table, table_row(table, i));
    return true;
}

void *table_add(struct table *table, uintptr_t value)
{
    if (!region_grow(&table->rows, (table->count + 1) * table->row_size))
        return NULL;
    if (table->count == table->capacity &&
        !set_capacity(table, max_size(LEAST_CAPACITY, 2 * table->capacity)))
        return NULL;
    void *row = memset(table_row(table, table->count++), 0, table->row_size);
    table_set_key(table, row, 0, value);
    return row;
}

void *table_find(const struct table *table, size_t key, uintptr_t value)
{
    for (uint32_t name = table->count ? *bucket_of(table, key, value) : NO_KEY; name != NO_KEY;) {
        struct table_key *found = key_named(table, name);
        if (found->value == value)
            return found - key;
        name = found->next;
    }
    return NULL;
}

void table_set_key(struct table *table, void *row, size_t key, uintptr_t value)
{
    struct table_key *keys = row;
    unchain(table, keys, key);
    keys[key].value = value;
    chain(table, keys, key);
}

void table_remove(struct table *table, void *row)
{
    void *last = table_row(table, --table->count);
    unchain_row(table, row);
    if (row != last) {
        unchain_row(table, last);
        chain_row(table, memcpy(row, last, table->row_size));
    }
    if (table->capacity > LEAST_CAPACITY && table->count < table->capacity / 8)
        set_capacity(table, table->capacity / 2);
}

void table_clear(struct table *table)
{
    table->count = 0;
    if (table->capacity > 0)
        set_capacity(table, LEAST_CAPACITY);
}
