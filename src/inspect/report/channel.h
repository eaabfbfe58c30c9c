/* The library's end of the channel to the cgc command. See wire.h. One user at a time. */
#pragma once

#include "inspect/report/outcome.h"

/* Remembers the user that the process starts with. */
void channel_note_user(void);

/* False unless a command that may be trusted is listening. */
bool channel_connect(uint64_t token);

/* Sends the findings, and closes the channel. */
void channel_send(const struct outcome *outcome);

/* The same for the statistics. */
void channel_send_vitals(void);

/* The rest keeps no state, so any thread may call it at any time. */

/* False in a sandbox, which may kill the process for any call. */
bool channel_is_allowed(void);

/* Makes a connection of its own for the message, which starts with the greeting. */
bool channel_send_alone(uint64_t token, const void *message, size_t size);

/* The process's arguments, each ended by a NUL. Returns their size. */
size_t channel_read_arguments(char *text, size_t capacity);
