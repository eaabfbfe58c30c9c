/* mode=audit. A block that a collection finds unreachable becomes a suspect. If the program later
 * frees it, reallocates it or points to it again, it was hidden, and collecting would harm it. */
#pragma once

#include "base/skip.h"
#include "heap/block.h"
#include "inspect/tally.h"

void audit_start(void);

/* The program is freeing or reallocating the block. No lock is held. */
void audit_note_release(struct block block);

/* The rest needs the collector's lock. */

/* Counts the suspects that the program points to again. While the world is stopped, after a full
 * marking. In other modes it does nothing. */
void audit_find_reappeared(void);

const struct table *audit_hidden(void);

/* Why a part of the run went without collections, or SKIP_NONE. */
enum skip_reason audit_gap(void);

void audit_after_fork(void);
