/* Whether mincore is safe to call. systemd's usual filter kills for it, Docker's allows it, and no
 * process can read its own filter. Only while the world is stopped. */
#pragma once

#include "base/compiler.h"

/* If not, the pages must all be read. */
bool residency_may_be_asked(struct range pages);
