/* Which slots the program has freed or registered since a snapshot was taken. If the snapshot took
 * one for garbage, a pointer to it was hidden, and the slot may hold a new block by now. Meanwhile
 * no free takes the fast path. */
#pragma once

#include "heap/span.h"

extern HIDDEN _Atomic bool free_log_is_open;

/* Needs every lock, and the world stopped. False if out of memory. */
bool free_log_open(void);
void free_log_close(void);

/* Before either. If it is condemned already, this stops all sweeping. The sweep begins before the
 * log closes, so a caller that asks the sweep afterwards is sure to meet one of them. */
void free_log_add(const struct span *span, const uint8_t *state);

/* For a slot that existed when the log was opened. */
bool free_log_has(const uint8_t *state);

/* A bit for each slot of the group. Whoever condemns slots asks afterwards. */
uint64_t free_log_of_group(const uint8_t *states);
