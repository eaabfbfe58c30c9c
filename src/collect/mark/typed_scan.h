/* The marking loop for small typed blocks, when interior pointers count. */
#pragma once

#include "collect/mark/marker.h"

/* Scans some entries from the top of the stack. False if the top one is not all of a small typed
 * block, is traced, or overlaps `avoided`. */
bool typed_scan_top(struct marker *marker, struct range avoided);
