/* Blocking transfers, which a signal ends with a short count once some bytes have moved. */
#pragma once

#include "roots/calls/identify.h"
#include "roots/calls/record.h"

/* Whether a call that has moved `done` bytes, or messages of a batch, would have gone on, but for a
 * signal. Ask once: it also clears the error that the signal left on a batch's socket. */
bool transfer_was_cut_short(struct call_identity identity, const uintptr_t arguments[6],
                            size_t done);

/* Makes the issued arguments name what follows the first `frame.done` bytes. False if there is no
 * memory for that. */
bool transfer_skip_done(struct call_record *record);

/* Whether calls on `fd` can wait for something that a signal interrupts. */
bool descriptor_may_block(int fd);

/* Whether all that the call can wait for is a file system. */
bool call_waits_on_file(long number, const uintptr_t arguments[6]);
