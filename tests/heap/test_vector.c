#include "os/vector.h"

#include <criterion/criterion.h>
#include <stdlib.h>

Test(vector, the_best_routines_are_the_wide_ones_where_the_processor_has_them)
{
    cr_assert_eq(vector_best() != &vector_portable, __builtin_cpu_supports("avx2") != 0);
}

Test(vector, words_within_is_exact_at_the_edges_and_ignores_tags)
{
    struct range range = {0x4a8000000000, 0x4a8040000000};
    const uintptr_t inside[] = {range.start, range.end - 1, range.start | 0xfffcUL << 48,
                                (range.start + 5) | 1UL << 47};
    const uintptr_t outside[] = {0, range.start - 1, range.end, UINTPTR_MAX};
    unsigned seed = 2;
    for (int round = 0; round < 1000; round++) {
        uintptr_t words[VECTOR_WORDS];
        uint64_t expected = 0;
        for (size_t i = 0; i < VECTOR_WORDS; i++) {
            bool within = rand_r(&seed) & 1;
            words[i] = (within ? inside : outside)[rand_r(&seed) % 4];
            expected |= (uint64_t)within << i;
        }
        cr_assert_eq(vector_portable.words_within(words, range), expected);
        cr_assert_eq(vector_best()->words_within(words, range), expected);
    }
}

Test(vector, classify_slots_reads_each_byte)
{
    enum { GROUPS = 64, MARK = 2 };
    static _Alignas(64) uint8_t states[GROUPS * 64], marks[GROUPS * 64];
    struct slot_bits expected[GROUPS] = {0}, portable[GROUPS], best[GROUPS];
    unsigned seed = 3;
    for (size_t i = 0; i < sizeof states; i++) {
        states[i] = (uint8_t)rand_r(&seed);
        marks[i] = rand_r(&seed) % 3;
        expected[i / 64].live |= (uint64_t)(states[i] >= 0x80) << i % 64;
        expected[i / 64].marked |= (uint64_t)(marks[i] == MARK) << i % 64;
        expected[i / 64].blank |= (uint64_t)(marks[i] == 0) << i % 64;
    }
    vector_portable.classify_slots(states, marks, MARK, GROUPS, portable);
    vector_best()->classify_slots(states, marks, MARK, GROUPS, best);
    cr_assert_arr_eq(portable, expected, sizeof expected);
    cr_assert_arr_eq(best, expected, sizeof expected);
}
