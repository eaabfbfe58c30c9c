/* The names of functions. What these take and return is interned. */
#pragma once

#include "base/compiler.h"

bool name_is_mangled(const char *symbol);

/* Demangled, and without its version or the suffix of a copy that the optimiser made. NULL gives
 * NULL. */
const char *name_readable(const char *symbol);

/* A long C++ name with as much left out, as "...", as it takes to fit a line. */
const char *name_shortened(const char *name);

/* Without return type, template arguments and parameters: "shop::Cart::add". */
const char *name_qualified(const char *name);

/* The last part of that: "add". */
const char *name_unqualified(const char *name);
