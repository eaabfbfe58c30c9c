/* Listens for `cgc leaks --pid`, by a signal handler alone. See wire.h. */
#pragma once

/* At start-up. */
void request_listen(void);

/* glibc replaces the handler as it starts to create the first thread. This must follow soon. */
void request_keep_listening(void);

void request_after_fork(void);
