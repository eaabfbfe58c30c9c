/* Words that are set to NULL when a block ends. Only a cycle that marks in one pause clears them,
 * so the program reads one with a plain load: a pointer that it got before then is seen as a root.
 */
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

struct link_walk {
    size_t kind, rows; /* those of that kind that are left */
};

#define LINK_WALK_START ((struct link_walk){0, SIZE_MAX})

/* Cancels the links that lie in a snapshot's garbage, among the next `bytes` of rows. False at the
 * end. */
bool weak_links_drop_orphans(struct link_walk *walk, size_t bytes);

/* The rest runs while the world is stopped, or in a snapshot. */

/* Marks each target whose link has no plain pointer to it, or one that fails the test. */
void weak_links_mark_disguised(bool (*is_plain)(uintptr_t word));

/* For a block that the collector has moved: the links in it go with it, and those to it follow. */
void weak_links_follow(struct block from, struct block to);

/* These two are for cycles that clear no link. */
void weak_links_mark_targets(void);
void weak_links_mark_values(void);

/* Completes marking, through every marked ephemeron whose key is or becomes marked. */
void weak_links_finish_marking(void);

/* It ends at the first link to clear: one with an unmarked target, and no unmarked holder. */
struct link_survey {
    bool has_unmarked_holder, has_unmarked_target, has_link_to_clear;
};

struct link_survey weak_links_survey(void);

/* The program can read a link after a snapshot has found its target unreachable. A finalizer may
 * read one whose holder was unreachable too. */
static inline bool link_survey_needs_pause(struct link_survey survey, bool keeps_for_finalizers)
{
    return survey.has_link_to_clear || (survey.has_unmarked_target && keeps_for_finalizers);
}

/* Once marking is complete, and again once finalizers have kept their blocks. */
void weak_links_clear_unmarked(void);
void weak_links_conclude(void);
