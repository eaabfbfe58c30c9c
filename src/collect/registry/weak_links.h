/* Words that are set to NULL when a block ends. A collection clears them in its last stop, so the
 * program reads one with a plain load: a pointer that it got before then is seen as a root. */
#pragma once

#include "heap/block.h"

int weak_links_set(void **address, struct block target);

/* Returns whether the link had a target. */
bool weak_links_cancel(void **address);

/* Clears the links to the block, and those in it. */
void weak_links_forget(struct block block);

/* Links in the block go with it. Links to it do not, since their words may be disguised. */
void weak_links_move(struct block from, struct block to);

/* These run while the world is stopped. */
void weak_links_mark_targets(void);
void weak_links_clear_unmarked(void);
void weak_links_drop_unmarked_holders(void);
