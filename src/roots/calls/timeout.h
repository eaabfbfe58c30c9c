/* Keeps a resumed call to its first deadline. */
#pragma once

#include "roots/calls/record.h"

/* Sets the deadline of a call that has just been interrupted for the first time. With no better
 * knowledge, the wait counts from `stopped_at`: late, but never early and never endless. */
void timeout_begin(struct call_record *record, uint64_t started_by, uint64_t stopped_at);

/* Puts the time left into the issued arguments, or for a socket into `time_left`. False if there is
 * none left. */
bool timeout_update(struct call_record *record);
