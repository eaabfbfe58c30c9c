#include "inspect/pattern.h"
#include "inspect/vector.h"

#include <criterion/criterion.h>
#include <string.h>

Test(pattern, matches_as_documented)
{
    static const struct {
        const char *pattern, *text;
        bool matches;
    } cases[] = {
        {"font", "/lib/libfontconfig.so", true},
        {"fonts", "/lib/libfontconfig.so", false},
        {"lib*.so", "/lib/libx.so.1", true},
        {"lib*.so$", "/lib/libx.so.1", false},
        {"ab$", "abab", true},
        {"^ab$", "abab", false},
        {"^b", "ab", false},
        {"^a*c$", "abcbc", true},
        {"a?c", "ac", false},
        {"a?c", "a,c", true},
        {"aab", "aaab", true},
        {"*", "", true},
        {"^$", "", true},
        {"", "a", false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        cr_expect_eq(pattern_matches(cases[i].pattern, strlen(cases[i].pattern), cases[i].text),
                     cases[i].matches, "%s in %s", cases[i].pattern, cases[i].text);
    cr_expect(pattern_list_matches("x,b$,", "ab") && !pattern_list_matches("x,,^b,", "ab"));
}

Test(ranked, sorts_every_length)
{
    struct ranked items[40];
    for (size_t count = 0; count <= COUNT_OF(items); count++) {
        uint64_t seen = 0;
        for (size_t i = 0; i < count; i++)
            items[i] = (struct ranked){i * 7 % 11, i};
        ranked_sort(items, count);
        for (size_t i = 0; i < count; i++) {
            cr_assert(i == 0 || items[i - 1].rank <= items[i].rank);
            cr_assert_eq(items[i].rank, items[i].value * 7 % 11);
            seen |= (uint64_t)1 << items[i].value;
        }
        cr_assert_eq(seen, ((uint64_t)1 << count) - 1);
    }
}
