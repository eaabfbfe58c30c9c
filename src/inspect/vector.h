/* A growing array in a region: its items never move, and are no roots. One writer at a time. */
#pragma once

#include "os/region.h"

struct vector {
    struct region memory;
    size_t item_size, count;
};

#define VECTOR_OF(type, most)                                                  \
    {                                                                          \
        .memory = {.limit = (most) * sizeof(type)}, .item_size = sizeof(type), \
    }

static inline void *vector_at(const struct vector *vector, size_t index)
{
    return vector->memory.start + index * vector->item_size;
}

/* Copies `count` items to the end, or with NULL adds them as they are: zeros, if the vector was
 * never cleared. Returns the first; NULL means out of memory. */
void *vector_append(struct vector *vector, const void *items, size_t count);

/* Also gives the memory back. */
void vector_clear(struct vector *vector);

struct ranked {
    uint64_t rank, value;
};

/* By rising rank. Unlike qsort, it allocates nothing. */
void ranked_sort(struct ranked *items, size_t count);
