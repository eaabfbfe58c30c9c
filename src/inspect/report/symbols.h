/* Function names for the library's own text. One user at a time. */
#pragma once

#include "inspect/stacks/sites.h"

/* As the linker spells it, or NULL. Valid until symbols_release. */
const char *symbols_function_of(const struct site *site);

void symbols_release(void);
