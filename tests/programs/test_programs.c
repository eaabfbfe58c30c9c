/* Debian's programs must print under cgc what they print under glibc. Each workload is a script
 * that takes a scale; the benchmarks and the soak run the same ones at larger scales. */
#include "support/launch.h"

#include <criterion/criterion.h>
#include <stdio.h>

static struct launch expect_same_output(const char *command, const char *mode,
                                        const struct launch *reference)
{
    char options[64];
    snprintf(options, sizeof options, "mode=%s,collect_every=1M,poison=1", mode);
    struct launch run = launch(options, "%s 1", command);
    cr_assert_eq(run.status, 0, "mode=%s: status %d: %s", mode, run.status, run.errors);
    cr_assert_str_eq(run.output, reference->output, "mode=%s: the output differs", mode);
    cr_assert_str_eq(run.errors, reference->errors, "mode=%s: %s", mode, run.errors);
    cr_assert_gt(launch_stat(&run, "collections"), 0, "mode=%s: no collection ran", mode);
    return run;
}

static void expect_unchanged(const char *command)
{
    struct launch reference = launch(NULL, "%s 1", command);
    cr_assert_eq(reference.status, 0, "under glibc: %s", reference.errors);
    cr_assert_str_not_empty(reference.output);

    expect_same_output(command, "collect", &reference);
    expect_same_output(command, "protect", &reference);
    /* These programs hardly leak, so only here is there sure to be something to reclaim. */
    struct launch run = expect_same_output(command, "ignore-free", &reference);
    expect_collected(&run);
}

#define WORKLOAD(file) "'" WORKLOADS "/" file "'"
#define PROGRAM_TEST(name, command) \
    Test(programs, name)            \
    {                               \
        expect_unchanged(command);  \
    }

PROGRAM_TEST(python_with_its_own_arenas, WORKLOAD("python.py"))
PROGRAM_TEST(python_with_malloc, "PYTHONMALLOC=malloc " WORKLOAD("python.py"))
PROGRAM_TEST(perl, WORKLOAD("perl.pl"))
PROGRAM_TEST(lua, WORKLOAD("lua.lua"))
PROGRAM_TEST(ruby, WORKLOAD("ruby.rb"))
PROGRAM_TEST(sqlite, WORKLOAD("sqlite.sh"))
PROGRAM_TEST(git, WORKLOAD("git.sh"))
PROGRAM_TEST(threaded_sort_and_xz, WORKLOAD("sort_xz.sh"))
PROGRAM_TEST(clang_format_in_cplusplus, WORKLOAD("clang_format.sh"))
