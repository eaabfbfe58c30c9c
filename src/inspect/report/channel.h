/* The library's end of the channel to the cgc command. See wire.h. One user at a time. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

/* Remembers the user that the process starts with. */
void channel_note_user(void);

/* False unless a command that may be trusted is listening. */
bool channel_connect(uint64_t token);

/* Sends the findings, and closes the channel. `suppressions` may be NULL. */
void channel_send(enum skip_reason failure, const char *suppressions);
