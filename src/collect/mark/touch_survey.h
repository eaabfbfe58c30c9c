/* Asks the kernel which of the heap's unseen pages have been touched: see heap/touched.h. Only
 * while the world is stopped. */
#pragma once

#include "collect/mark/marker.h"

void touch_survey(void);

/* Counts the pages of a big block that hold nothing. */
void touch_count_unused(struct block block, struct mark_counts *counts);
