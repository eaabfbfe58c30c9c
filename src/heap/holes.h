/* Returns the free kernel pages inside partly used spans. Blocks never move, so one survivor would
 * otherwise hold its whole span. The caller holds no heap lock. */
#pragma once

#include "base/compiler.h"

/* Whether enough of the resident heap lies in free slots to be worth a walk. */
bool holes_are_likely(void);

/* Each is a batch of a walk: see walk.h. The second spares the spans that were allocated from since
 * its last walk. */
size_t holes_punch(size_t *page);
size_t holes_punch_unused(size_t *page);
