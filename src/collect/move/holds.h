/* Bartlett's rule: a block stays if any word points to it that cannot be changed. */
#pragma once

#include "base/compiler.h"

/* Marks again each leaving block that must stay. False if some word could not be seen. Only while
 * the world is stopped. */
bool holds_find(void);
