/* Returns idle pages to the kernel: at once where they would break the bound on memory, and
 * otherwise when a whole period has passed without a use for them. Needs the page lock. */
#pragma once

#include "base/compiler.h"

struct purge_settings {
    /* Idle pages may fill the resident heap up to `goal`; up to `limit` if they keep being needed
     * again. */
    size_t goal, limit;
};

extern HIDDEN struct purge_settings purge_settings;

void purge_after_release(void);

/* `fresh_pages` of the `pages` just taken were not resident. */
void purge_after_use(size_t pages, size_t fresh_pages);

/* The heap's recent size was garbage, not need. */
void purge_forget_need(void);

void purge_end_period(void);

/* Returns whether any memory went back. */
bool purge_everything(void);
