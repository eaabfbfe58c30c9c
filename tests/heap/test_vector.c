#include "machine.h"
#include "os/vector.h"

#include <criterion/criterion.h>
#include <stdlib.h>
#include <string.h>

enum { WORDS = 40 };

Test(vector, the_best_routines_are_the_wide_ones_where_the_processor_has_them)
{
    cr_assert_eq(vector_best() != &vector_portable, HAS_WIDE_VECTORS);
}

static void expect_gathered(const struct vector_routines *routines, const struct range *ranges,
                            struct range wanted, const uintptr_t *expected, size_t count)
{
    uintptr_t found[WORDS + GATHER_SLACK];
    cr_assert_eq(routines->gather_within(ranges, 2, wanted, found), count);
    cr_assert_eq(memcmp(found, expected, count * sizeof *found), 0);

    memset(found, 0, sizeof found);
    size_t first_count = routines->gather_run(ranges[0], wanted, found);
    cr_assert_eq(first_count + routines->gather_run(ranges[1], wanted, found + first_count), count);
    cr_assert_eq(memcmp(found, expected, count * sizeof *found), 0);
}

Test(vector, gathering_is_exact_at_the_edges_and_looks_past_tags)
{
    struct range wanted = {0x4a8000000000, 0x4a8040000000};
    const uintptr_t inside[] = {wanted.start, wanted.end - 1, wanted.start + 5};
    const uintptr_t outside[] = {0, wanted.start - 1, wanted.end},
                    tags[] = {0, 0xfffcUL << 48, 1UL << 47};
    unsigned seed = 2;
    for (int round = 0; round < 2000; round++) {
        uintptr_t words[WORDS], expected[WORDS];
        size_t count = 0, gap = rand_r(&seed) % (WORDS - 1),
               end = gap + 1 + rand_r(&seed) % (WORDS - gap);
        for (size_t i = 0; i < WORDS; i++) {
            bool within = rand_r(&seed) & 1;
            uintptr_t address = (within ? inside : outside)[rand_r(&seed) % 3];
            words[i] = address | tags[rand_r(&seed) % 3];
            if (within && i != gap && i < end)
                expected[count++] = words[i];
        }
        struct range ranges[] = {{(uintptr_t)words, (uintptr_t)(words + gap)},
                                 {(uintptr_t)(words + gap + 1), (uintptr_t)(words + end)}};
        expect_gathered(&vector_portable, ranges, wanted, expected, count);
        expect_gathered(vector_best(), ranges, wanted, expected, count);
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
    }
    vector_portable.classify_slots(states, marks, MARK, GROUPS, portable);
    vector_best()->classify_slots(states, marks, MARK, GROUPS, best);
    cr_assert_arr_eq(portable, expected, sizeof expected);
    cr_assert_arr_eq(best, expected, sizeof expected);
}
