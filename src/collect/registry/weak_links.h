/* Words that are set to NULL when a block ends. A collection clears them in its last stop, so the
 * program reads one with a plain load: a pointer that it got before then is seen as a root. */
#pragma once

#include "heap/block.h"

/* An address may have a link of each kind. */
enum link_kind {
    LINK_WEAK,      /* cleared before finalizers have kept anything */
    LINK_LASTING,   /* cleared only if none has kept its target */
    LINK_EPHEMERON, /* as LINK_WEAK, with the next word; that one is strong until then */
    LINK_KINDS
};

/* Replaces any link of that kind at the address, and says whether there was one. */
int weak_links_set(enum link_kind kind, void **address, struct block target, bool *had_link);

/* Returns whether there was one. */
bool weak_links_cancel(enum link_kind kind, void **address);

/* Changes neither word. Fails with ENOENT or EEXIST too. */
int weak_links_readdress(enum link_kind kind, void **from, void **to);

size_t weak_links_bytes(void); /* of their rows */
bool weak_links_lie_in(struct block block);

/* Cancels the links in the block that do not fit in `size` bytes. */
void weak_links_cut(struct block block, size_t size);

/* Links in the block go with it: the lock has been held since before it was copied. Links to it do
 * not, since their words may be disguised. */
void weak_links_move(struct block from, struct block to);

/* Clears the links to the block, and those in it. */
void weak_links_forget(struct block block);

/* Before its finalizer runs: clears the links to the block, but for the lasting ones. */
void weak_links_clear_those_to(struct block block);

/* The rest runs while the world is stopped. */

/* Marks each target whose link has no plain pointer to it, or one that fails the test. */
void weak_links_mark_disguised(bool (*is_plain)(uintptr_t word));

/* For a block that the collector has moved: the links in it go with it, and those to it follow. */
void weak_links_follow(struct block from, struct block to);

/* These two are for cycles that clear no link. */
void weak_links_mark_targets(void);
void weak_links_mark_values(void);

/* Completes marking, through every marked ephemeron whose key is or becomes marked. */
void weak_links_finish_marking(void);

/* Once marking is complete, and again once finalizers have kept their blocks. */
void weak_links_clear_unmarked(void);
void weak_links_conclude(void);
