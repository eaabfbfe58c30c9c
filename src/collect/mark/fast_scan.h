/* The marking loops for when interior pointers count. Words of any
 * unusual kind go on to marker_mark_word. */
#pragma once

#include "collect/mark/marker.h"

/* What is read in one go, before any of its pointers is followed. */
enum { BATCH_BYTES = 2048 };

/* Scans at most BATCH_BYTES and a word in all; no range is empty. The ranges may lie just above the
 * stack's top: they are read before anything is pushed. */
void fast_scan_ranges(struct marker *marker, const struct range *ranges, size_t count);

/* Scans aligned words, and expects the memory after them to be next. */
void fast_scan_run(struct marker *marker, struct range run);

/* Scans some entries from the top of the stack. False if the top one is long, typed, or overlaps
 * `avoided`. */
bool fast_scan_top(struct marker *marker, struct range avoided);
