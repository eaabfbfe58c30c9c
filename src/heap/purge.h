/* Returns idle pages to the kernel. There is no background thread, so the page allocator's own
 * calls drive it. Everything here needs the page lock. */
#pragma once

#include "base/compiler.h"

struct purge_settings {
    size_t reserve;   /* idle bytes that the collector expects to be used again soon */
    bool hold_extent; /* a collection in progress may read any address of the heap */
};

extern HIDDEN struct purge_settings purge_settings;

void purge_after_release(void);
void purge_after_use(size_t clean_pages);

/* The heap has taken `pages` past its frontier, since no run was long enough. */
void purge_after_growth(struct range pages);

/* Returns whether any memory went back. */
bool purge_everything(void);
