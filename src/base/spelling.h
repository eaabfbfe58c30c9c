/* For naming the valid word that is nearest to a mistyped one. */
#pragma once

#include <stddef.h>

/* The letters to add or remove to turn the first few of `a` into those of `b`, ignoring case. */
size_t spelling_distance(const char *a, size_t a_length, const char *b, size_t b_length);
