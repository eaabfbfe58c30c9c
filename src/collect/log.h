/* log=PATH: a line for each collection. Needs the collector's lock. */
#pragma once

#include "base/compiler.h"
#include "base/skip.h"

/* For the cycle whose sweep has just ended. */
void log_cycle(size_t reclaimed_bytes);
void log_skip(enum skip_reason reason);
