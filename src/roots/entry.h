/* What world_enter knows, for the rest of this folder. */
#pragma once

#include "base/compiler.h"

/* The caller's saved registers. Its stack is in use from their end upward. */
struct range entry_registers(void);

/* Whether this process came from a fork, with no exec since. */
bool entry_was_forked(void);
