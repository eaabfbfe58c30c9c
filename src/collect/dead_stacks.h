/* Words below a stack pointer are no roots, but the gaps in a later frame bring them back: libc's
 * have buffers that they seldom fill. So a cycle starts from a shallow call, and wipes the rest. */
#pragma once

#include "base/compiler.h"

/* For each poll, with the address of its frame. Takes no lock. */
void dead_stacks_note_depth(uintptr_t frame);

/* Whether a cycle that is due had better wait a little, since the thread has lately come here with
 * fewer frames. Needs the collector's lock. */
bool dead_stacks_want_delay(size_t request, uintptr_t frame);

/* Zeroes the place of the frames that lead from the caller to a stop, since they will be roots. */
void dead_stacks_wipe_ahead(void);

/* Zeroes the words that point to unmarked blocks. Only in a stop that has scanned the roots. */
void dead_stacks_wipe(void);

/* The same without marks, and so only on the collecting thread: it has no handler down there. */
void dead_stacks_wipe_own(void);
