/* Assertions about cgc's own invariants. Misuse by the program gets a diagnosis, not these. */
#pragma once

#include "base/compiler.h"

_Noreturn void assertion_failed(const char *condition, const char *file, int line);

/* Holds in every build. */
#define REQUIRE(condition) \
    (likely(condition) ? (void)0 : assertion_failed(#condition, __FILE__, __LINE__))

/* Compiled in every build, evaluated only with -Dchecks=true or in a debug build. */
#define CHECK(condition) (CGC_CHECKS ? REQUIRE(condition) : (void)0)
