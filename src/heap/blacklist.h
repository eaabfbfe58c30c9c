/* Free pages that some word already points to. A block placed there would start life falsely
 * reachable, so the page allocator steps around them while it can. */
#pragma once

#include "heap/page_map.h"

/* Stamps the sightings of the current full collection; 0 until there has been one. */
extern HIDDEN uint8_t blacklist_stamp;

/* An entry lasts for the full collection that made it and the next. */
void blacklist_age(void);

static inline void blacklist_add(size_t page)
{
    if (page_map.blacklist[page] != blacklist_stamp)
        page_map.blacklist[page] = blacklist_stamp;
}

/* The last listed page among `pages`, or 0. */
size_t blacklist_find_last(struct range pages);
