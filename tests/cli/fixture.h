/* Runs shell scripts that use the command, each test in a folder of its own. In a script, `cgc` is
 * the command just built, $DATA holds the sample files and $PROGRAMS the test programs. */
#pragma once

#include "support/launch.h"

#include <criterion/criterion.h>

void fixture_enter(void);
void fixture_leave(void);

#define COMMAND_SUITE(name) TestSuite(name, .init = fixture_enter, .fini = fixture_leave)

/* Fails the test unless the script ends with `status`. */
struct launch script(int status, const char *text);

/* The script must succeed and print exactly `expected`, followed by a newline. */
void expect_output(const char *text, const char *expected);

/* The script must end with `status`, with `message` on its standard error. */
void expect_error(int status, const char *text, const char *message);

void expect_in(const char *text, const char *part);
void expect_not_in(const char *text, const char *part);
