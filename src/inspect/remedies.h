/* What must change because some module hides its pointers: by a built-in list, and by `keep`. */
#pragma once

#include "base/compiler.h"

enum remedy { REMEDY_KEEP = 1, REMEDY_ALIGN_4 = 2 };

/* These return a set of remedies. */
unsigned remedies_for_path(const char *path);

/* Only where no other thread can be inside the loader. */
unsigned remedies_for_loaded_modules(void);

/* The loader has allocated `address`, and begun to fill it in. It need not be a link map. */
unsigned remedies_for_link_map(uintptr_t address);
