/* Looks symbols up in loaded objects' own tables. Unlike dlsym this takes no lock, allocates
 * nothing and leaves dlerror alone, so a wrapper's first call may come from a signal handler, a
 * forked child, or a thread that a library's constructor is waiting for. */
#pragma once

#include "base/compiler.h"

#include <link.h>

/* The object's default definition of the function, or NULL. */
ElfW(Sym) * symbol_find(const struct link_map *object, const char *name);
void *symbol_address(const struct link_map *object, const char *name);

/* The first object from `first` up to `end` (or NULL) that defines the function, or NULL. Without
 * the loader's lock, the search must end among the objects that were loaded at start-up. */
const struct link_map *object_defining(const struct link_map *first, const struct link_map *end,
                                       const char *name);

/* Whether `object` names `library` as a direct dependency. */
bool object_needs(const struct link_map *object, const struct link_map *library);

/* The executable, the object that holds this code, and libc. NULL in a fully static program. */
const struct link_map *object_first(void);
const struct link_map *object_own(void);
const struct link_map *object_libc(void);
