/* A thread stopped mid-computation may hold a pointer in pieces, as in a bytewise swap. So it is
 * let run on, and marking is repeated: a few times at least, and more while that is cheap. A round
 * that reaches anything new has found a pointer that was in pieces, and then no round is spared for
 * some cycles. */
#pragma once

#include "base/compiler.h"

enum { PIECES_FEWEST_ROUNDS = 2 }; /* after the first */

/* Whether snapshots, which get only the fewest rounds, are as safe as a pause of about that time.
 */
bool pieces_allow_snapshots(uint64_t pause);

/* In a pause, after its first round. */
void pieces_begin_rounds(void);
bool pieces_want_another_round(void);

void pieces_note_sighting(void);

/* In one of the last few cycles that had such a thread. */
bool pieces_were_sighted(void);
