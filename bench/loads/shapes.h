/* Structures for the collector's loads. They are built in units, which a load keeps or drops. */
#pragma once

#include "load.h"

/* The memory that a unit takes, with nodes in 32-byte slots. */
#define UNIT_BYTES (32 * KIB)

struct shape {
    const char *name;
    void *(*build)(uint64_t *seed);
    uint64_t (*checksum)(const void *unit);
    void (*entangle)(void **units, size_t count, uint64_t *seed); /* may be NULL */
};

const struct shape *shape_named(const char *name);
