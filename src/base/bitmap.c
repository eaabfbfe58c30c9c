#include "base/bitmap.h"

/* The bits of the word that holds bit `first`, from there up to bit `end`. */
static uint64_t word_mask(size_t first, size_t end)
{
    uint64_t mask = UINT64_MAX << (first % 64);
    return end / 64 == first / 64 ? mask & ~(UINT64_MAX << (end % 64)) : mask;
}

static size_t next_word(size_t index)
{
    return align_down(index, 64) + 64;
}

size_t bitmap_fill(uint64_t *bits, struct range run, bool value)
{
    size_t changed = 0;
    for (size_t i = run.start; i < run.end; i = next_word(i)) {
        uint64_t flips = (value ? ~bits[i / 64] : bits[i / 64]) & word_mask(i, run.end);
        if (flips != 0) {
            bits[i / 64] ^= flips;
            changed += count_bits(flips);
        }
    }
    return changed;
}

size_t bitmap_count(const uint64_t *bits, struct range run)
{
    size_t count = 0;
    for (size_t i = run.start; i < run.end; i = next_word(i))
        count += count_bits(bits[i / 64] & word_mask(i, run.end));
    return count;
}

size_t bitmap_find(const uint64_t *bits, struct range run, bool value)
{
    for (size_t i = run.start; i < run.end; i = next_word(i)) {
        uint64_t matches = (value ? bits[i / 64] : ~bits[i / 64]) & word_mask(i, run.end);
        if (matches != 0)
            return align_down(i, 64) + lowest_bit(matches);
    }
    return run.end;
}

struct range bitmap_find_run(const uint64_t *bits, struct range run)
{
    run.start = bitmap_find(bits, run, true);
    run.end = bitmap_find(bits, run, false);
    return run;
}
