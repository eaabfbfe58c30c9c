/* The registry's part in a snapshot, which has its own copy of the tables. It goes through them
 * there, and hands over what changes: so no pause grows with them. */
#pragma once

#include "base/compiler.h"

/* While the world is stopped. False if out of memory. */
bool judgement_open(void);
void judgement_close(void);

/* In the snapshot, once it has marked: keeps the blocks whose finalizers become due, and lists
 * them. False if a weak link must be cleared, which only a pause can do. */
bool judgement_make(void);

enum review { REVIEW_AGREES, REVIEW_REACHED_DUE_BLOCK, REVIEW_NEEDS_PAUSE };

/* In a later snapshot, once it has marked: also marks all that the tables now keep, since the
 * program may have put a block of the first one's garbage there. */
enum review judgement_review(void);

/* Once the garbage is condemned: the next step of about `bytes` of rows. False at the end. */
bool judgement_prepare(size_t bytes);

/* After that, with every lock held: makes the finalizers due. */
void judgement_carry_out(void);
