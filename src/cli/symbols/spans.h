/* Address ranges, sorted for binary search. libdw's own look-ups are linear in the size of the
 * module, which is too slow for a report with many distinct frames. */
#pragma once

#include "base/compiler.h"

#include <glib.h>

GArray *spans_new(void);
void spans_add(GArray *spans, struct range range, void *value);

/* Among ranges that start together, the one added last is found. */
void spans_sort(GArray *spans);

/* The value of the range that holds `address`, or NULL. */
void *spans_find(const GArray *spans, uintptr_t address);
