#include "base/options.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <string.h>

static char complaint[512];

static void remember(const char *sentence)
{
    snprintf(complaint, sizeof complaint, "%s", sentence);
}

static const char *complaint_about(const char *text)
{
    cr_assert_not(options_parse(&options, text, remember), "accepted %s", text);
    return complaint;
}

static void set_defaults(void)
{
    options_set_defaults(&options);
}

TestSuite(options, .init = set_defaults);

Test(options, have_the_documented_defaults)
{
    cr_assert(options.mode == MODE_COLLECT && options.interior == 1 && options.align == 8);
    cr_assert(options.exit_code == 23 && options.pause_target_ms == PAUSE_TARGET_UNSET &&
              options.max_heap == 0);
}

Test(options, a_later_key_wins_and_keep_adds_up)
{
    cr_assert(
        options_parse(&options, "mode=leaks, mode = protect,,align=4,keep=a,keep=b,", remember));
    cr_assert(options.mode == MODE_PROTECT && options.align == 4);
    cr_assert_str_eq(options.keep, "a,b,");
}

Test(options, sizes_take_units)
{
    cr_assert(options_parse(&options, "max_heap=3G,collect_every=5k,sample=77", remember));
    cr_assert(options.max_heap == 3 * GIB && options.collect_every == 5 * KIB &&
              options.sample == 77);
}

Test(options, a_mistake_names_itself_and_the_nearest)
{
    cr_assert_str_eq(complaint_about("colect_evry=1"),
                     "unknown option 'colect_evry'; the nearest is 'collect_every'");
    cr_assert(strstr(complaint_about("mode=ignore_free"), "is 'ignore-free'"));
    cr_assert(strstr(complaint_about("poison"), "needs a value"));
}

Test(options, a_bad_value_changes_nothing)
{
    const char *bad[] = {"max_heap=1.5G", "max_heap=-1",           "max_heap=",
                         "max_heap=1GB",  "max_heap=99999999999G", "max_heap=99999999999999999999",
                         "align=3",       "exit_code=256",         "keep="};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        cr_assert(strstr(complaint_about(bad[i]), "bad value"), "%s", complaint);
    cr_assert(options.max_heap == 0 && options.align == 8 && options.exit_code == 23);
}

Test(options, a_long_path_is_refused_with_the_limit)
{
    char text[5000] = "stats=";
    memset(text + 6, 'x', 4500);
    cr_assert(strstr(complaint_about(text), "the limit is 4094 bytes"));
}
