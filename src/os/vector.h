/* The collector's bulk loops, in a portable form and in the best one that the processor has. */
#pragma once

#include "base/compiler.h"

/* Gathering may write this many words past the last one that it counts. */
enum { GATHER_SLACK = 4 };

/* A bit for each of 64 slots. */
struct slot_bits {
    uint64_t live;   /* the state's top bit is set */
    uint64_t marked; /* the mark is the one asked for */
};

struct vector_routines {
    /* Reads the words of `count` ranges, each of whole words at any address, and copies to `found`
     * those that, without the bits above an address, lie in `wanted`. Returns how many. */
    size_t (*gather_within)(const struct range *ranges, size_t count, struct range wanted,
                            uintptr_t *found);
    /* The same for one piece of a long run of memory that is being read in order. */
    size_t (*gather_run)(struct range run, struct range wanted, uintptr_t *found);
    /* Fills one `bits` for each 64 bytes of `states` and `marks`, which are aligned to 64. */
    void (*classify_slots)(const uint8_t *states, const uint8_t *marks, uint8_t mark, size_t groups,
                           struct slot_bits *bits);
};

extern const struct vector_routines vector_portable;

/* Chosen on first use. */
const struct vector_routines *vector_best(void);

/* Zeroes what a call does not preserve of the calling thread's vector registers. */
void vector_clear_registers(void);
