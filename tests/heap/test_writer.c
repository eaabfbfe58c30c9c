#include "base/stats.h"
#include "base/writer.h"

#include <criterion/criterion.h>
#include <limits.h>

Test(writer, formats_like_printf)
{
    char buffer[128];
    struct writer text = WRITER_TO_ARRAY(buffer);
    writer_print(&text, "%d %ld %zu %03u %x %.*s%c%% %p", -7, LONG_MIN, SIZE_MAX, 5U, 255U, 2,
                 "abc", 'z', (void *)0x10);
    cr_assert_str_eq(writer_string(&text),
                     "-7 -9223372036854775808 18446744073709551615 005 ff abz% 0x10");
}

Test(writer, says_when_it_cut_the_text)
{
    char buffer[4];
    struct writer text = WRITER_TO_ARRAY(buffer);
    writer_print(&text, "abcdef");
    cr_assert_str_eq(writer_string(&text), "abc");
    cr_assert(text.failed);
}

Test(writer, writes_sizes_times_and_foreign_text)
{
    char buffer[128];
    struct writer text = WRITER_TO_ARRAY(buffer);
    writer_size(&text, 1);
    writer_size(&text, 1536);
    writer_size(&text, 5 * GIB);
    writer_milliseconds(&text, 12034999);
    writer_plain_text(&text, "\033[2J\n", 5);
    cr_assert_str_eq(writer_string(&text), "1 byte1.5 KiB5.0 GiB12.034\\x1b[2J\\x0a");
}

Test(stats, percentiles_are_at_most_an_eighth_high)
{
    for (uint64_t pause = 1; pause <= 1000; pause++)
        stats_add_pause(pause * 1000);
    cr_assert(stats_pause_percentile(500) >= 500000 && stats_pause_percentile(500) <= 562500);
    cr_assert_eq(stats_pause_percentile(1000), 1000000);
}
