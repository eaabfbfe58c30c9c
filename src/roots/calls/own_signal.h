/* The program's own signals, which must still end its calls if they arrive during a pause. */
#pragma once

#include "base/compiler.h"

/* Whether a signal outside `blocked` is pending whose handler would end a call; if so, it will be
 * delivered to this thread. Handlers with SA_RESTART do not end a `restartable` call. All signals
 * must be blocked. */
bool own_signal_claim(int thread, uint64_t blocked, bool restartable);

/* A stop that lands just as one of the program's handlers returns finds the same registers as if it
 * had interrupted the call itself, and would hide the program's EINTR. This makes the handlers
 * return through code that leaves a mark. The world must be stopped, so that none is changing. */
void own_signal_watch_returns(void);
