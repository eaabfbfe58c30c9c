/* Marking from the roots. Only while the world is stopped. */
#pragma once

#include "base/compiler.h"

/* Marks from every root, and from the irregular parts of the heap, which markers pass over. */
void root_scan(void);

/* The same without stacks and registers, where the collector's own stale words may be. */
void root_scan_data(void);

/* The bytes outside the heap that the last scan read. */
size_t root_scan_size(void);
