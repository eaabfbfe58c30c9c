/* The collector's bulk loops, in a portable form and in the best one that the processor has. */
#pragma once

#include "base/compiler.h"

enum { VECTOR_WORDS = 64 };

/* A bit for each of 64 slots. */
struct slot_bits {
    uint64_t live;   /* the state's top bit is set */
    uint64_t marked; /* the mark is the one asked for */
    uint64_t blank;  /* the mark is zero */
};

struct vector_routines {
    /* Bit i: `words[i]`, without the bits above an address, is in `range`. Reads VECTOR_WORDS. */
    uint64_t (*words_within)(const uintptr_t *words, struct range range);
    /* Fills one `bits` for each 64 bytes of `states` and `marks`, which are aligned to 64. */
    void (*classify_slots)(const uint8_t *states, const uint8_t *marks, uint8_t mark, size_t groups,
                           struct slot_bits *bits);
};

extern const struct vector_routines vector_portable;

/* Chosen on first use. */
const struct vector_routines *vector_best(void);
