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

/* In a later snapshot: whether it has reached one of those blocks. */
bool judgement_is_doubted(void);

/* Once the garbage is condemned: the next step of about `bytes` of rows. False at the end. */
bool judgement_prepare(size_t bytes);

/* After that, with every lock held: makes the finalizers due. */
void judgement_carry_out(void);
