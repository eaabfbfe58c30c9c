#include "fixture.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static char folder[] = "/tmp/cgc-cli-XXXXXX";

void fixture_enter(void)
{
    char path[8192];
    snprintf(path, sizeof path, "%s:%s", BUILD_FOLDER, getenv("PATH"));
    setenv("PATH", path, 1);
    setenv("BUILD", BUILD_FOLDER, 1);
    setenv("DATA", DATA_FOLDER, 1);
    setenv("PROGRAMS", PROGRAMS_FOLDER, 1);
    unsetenv("CGC_OPTIONS");
    unsetenv("NO_COLOR");
    cr_assert(mkdtemp(folder) && chdir(folder) == 0);
}

void fixture_leave(void)
{
    launch(NULL, "rm -rf %s", folder);
}

struct launch script(int status, const char *text)
{
    struct launch run = launch(NULL, "%s", text);
    cr_assert_eq(run.status, status, "status %d, not %d: %s\n%s", run.status, status, text,
                 run.errors);
    return run;
}

void expect_output(const char *text, const char *expected)
{
    char *output = script(0, text).output;
    size_t length = strlen(expected);
    cr_expect(strncmp(output, expected, length) == 0 && strcmp(output + length, "\n") == 0,
              "%s\nprinted:\n%s\nnot:\n%s", text, output, expected);
}

void expect_error(int status, const char *text, const char *message)
{
    expect_in(script(status, text).errors, message);
}

void expect_in(const char *text, const char *part)
{
    cr_expect(strstr(text, part), "'%s' is not in:\n%.4000s", part, text);
}

void expect_not_in(const char *text, const char *part)
{
    cr_expect(!strstr(text, part), "'%s' is in:\n%.4000s", part, text);
}
