/* Counts the requests of kernel AIO contexts. The kernel shows only how many it has completed. */
#pragma once

#include "roots/survey.h"

/* For the wrapper of syscall(). Safe in a signal handler. */
void aio_note_setup(uintptr_t context);
void aio_note_destruction(uintptr_t context);
void aio_begin_submission(uintptr_t context);
void aio_end_submission(uintptr_t context, long accepted);

/* These two only while the world is stopped. Both are false for a context whose set-up passed no
 * wrapper. An unused ring holds nothing, and must not be read: that would look like a use. */
bool aio_is_unused(const struct mapping *ring);
bool aio_is_idle(const struct mapping *ring);
