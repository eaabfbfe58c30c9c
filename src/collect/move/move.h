/* Compaction of movable blocks, as the cycle sees it. docs/design/moving-and-counting.md has the
 * reasons. Needs the collector's lock. */
#pragma once

#include "base/compiler.h"

#include <stdatomic.h>

/* Set for good, before the first movable block exists. */
extern HIDDEN _Atomic bool move_is_in_use;

/* Empties the sparsest spans, if that is worth while. Once marking is complete and observers have
 * acted on it, while the world is still stopped. */
void move_survivors(void);

/* Whether this cycle has emptied memory that should go back as soon as it is swept. */
bool move_has_emptied_memory(void);

/* After the sweep, once any holes are punched. */
void move_give_back(void);
