#include "base/bitmap.h"

#include <criterion/criterion.h>
#include <stdlib.h>

enum { BITS = 320 };

static struct range random_run(unsigned *seed)
{
    size_t start = rand_r(seed) % BITS;
    return (struct range){start, start + rand_r(seed) % (BITS - start + 1)};
}

Test(bitmap, agrees_with_an_array_of_flags)
{
    uint64_t bits[BITS / 64] = {0};
    bool flags[BITS] = {0};
    unsigned seed = 1;
    for (int step = 0; step < 5000; step++) {
        struct range run = random_run(&seed);
        bool value = rand_r(&seed) & 1;
        size_t changed = 0;
        for (size_t i = run.start; i < run.end; i++) {
            changed += flags[i] != value;
            flags[i] = value;
        }
        cr_assert_eq(bitmap_fill(bits, run, value), changed);

        run = random_run(&seed);
        size_t set = 0, first = run.end;
        for (size_t i = run.end; i-- > run.start;) {
            set += flags[i];
            first = flags[i] == value ? i : first;
        }
        cr_assert_eq(bitmap_count(bits, run), set);
        cr_assert_eq(bitmap_find(bits, run, value), first);
    }
}
