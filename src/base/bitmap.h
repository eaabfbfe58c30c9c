/* Operations on runs of bits. */
#pragma once

#include "base/compiler.h"

static inline bool bitmap_test(const uint64_t *bits, size_t index)
{
    return bits[index / 64] >> (index % 64) & 1;
}

/* Sets the bits of `run` to `value`, and returns how many changed. */
size_t bitmap_fill(uint64_t *bits, struct range run, bool value);

size_t bitmap_count(const uint64_t *bits, struct range run);

/* The first bit in `run` that equals `value`, or `run.end`. */
size_t bitmap_find(const uint64_t *bits, struct range run, bool value);

/* The first stretch of set bits in `run`; empty if there is none. */
struct range bitmap_find_run(const uint64_t *bits, struct range run);

/* Without the popcnt instruction, the compiler's builtin is a library call. */
static inline unsigned count_bits(uint64_t word)
{
    word -= word >> 1 & 0x5555555555555555;
    word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
    return (unsigned)(((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56);
}

static inline unsigned lowest_bit(uint64_t word)
{
    return (unsigned)__builtin_ctzll(word);
}

static inline unsigned highest_bit(uint64_t word)
{
    return 63 - (unsigned)__builtin_clzll(word);
}
