/* The program's own signals, which must still end its calls if they arrive during a pause. */
#pragma once

#include "base/compiler.h"

/* Whether a signal outside `blocked` is pending whose handler would end a call; if so, it will be
 * delivered to this thread. Handlers with SA_RESTART do not end a `restartable` call. All signals
 * must be blocked. */
bool own_signal_claim(int thread, uint64_t blocked, bool restartable);
