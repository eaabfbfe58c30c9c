/* Marking from the roots. Only while the world is stopped. */
#pragma once

#include "base/compiler.h"

/* Forgets which mappings have been scanned: the marks are about to start afresh. */
void root_scan_restart(void);

/* Marks from the irregular parts of the heap, which must be done at every stop: markers pass over
 * them, and by the next stop they may be regular again. */
void root_scan_irregular(void);

/* Marks from every root. With `tracked`, big mappings are scanned only where they were written
 * since, and only until the deadline; returns whether that was all. */
bool root_scan(bool tracked, uint64_t deadline);

/* The bytes outside the heap that the last full scan read. */
size_t root_scan_size(void);
