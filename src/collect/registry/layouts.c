#include "collect/registry/layouts.h"

#include "base/bitmap.h"
#include "collect/registry/table.h"

#include <string.h>

struct known_layout {
    struct table_key hash;
    const struct block_layout *layout;
};

static struct table known_layouts = TABLE_OF(struct known_layout, 1);
static struct region storage = {.limit = 16 * GIB};
static size_t stored_bytes;

static size_t bitmap_words(size_t words)
{
    return (words + 63) / 64;
}

static uintptr_t hash_of(const struct block_layout *layout)
{
    uint64_t hash = layout->words;
    for (size_t i = 0; i < bitmap_words(layout->words); i++)
        hash = (hash ^ hash >> 29) * UINT64_C(0xbf58476d1ce4e5b9) + layout->pointers[i];
    return hash ? hash : 1;
}

/* Builds it past the stored ones, and claims that space only if it is new. */
const struct block_layout *layouts_intern(size_t words, const size_t *offsets, size_t count)
{
    size_t size = sizeof(struct block_layout) + bitmap_words(words) * sizeof(uint64_t);
    if (!region_grow(&storage, stored_bytes + size))
        return NULL;
    struct block_layout *layout = memset(storage.start + stored_bytes, 0, size);
    layout->words = words;
    for (size_t i = 0; i < count; i++) {
        size_t word = offsets[i] / sizeof(uintptr_t);
        bitmap_fill(layout->pointers, (struct range){word, word + 1}, true);
    }

    uintptr_t hash = hash_of(layout);
    struct known_layout *known = table_find(&known_layouts, 0, hash);
    if (known && memcmp(known->layout, layout, size) == 0)
        return known->layout;
    known = table_add(&known_layouts, hash);
    if (known == NULL)
        return NULL;
    stored_bytes += size;
    known->layout = layout;
    return layout;
}
