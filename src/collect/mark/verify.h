/* verify=1: a full mark after each minor or incremental cycle, to prove that it missed nothing.
 * Only while the world is stopped. */
#pragma once

#include "heap/block.h"

/* Prepares for a stop; `afresh` when the marks start afresh. False if out of memory. */
bool verify_prepare(bool afresh);

/* Every word that marking reads, if it lies under the horizon. */
void verify_note_word(uintptr_t address);

/* Aborts if the cycle missed `block`. Returns whether the full mark should follow the word. */
bool verify_target(uintptr_t address, struct block block);

/* Runs the full mark, and leaves the cycle's marks as they were. */
void verify_cycle(void);
