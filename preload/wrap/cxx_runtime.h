/* The C++ library's part in a failed `new`, without linking against one. */
#pragma once

#include "base/compiler.h"

typedef void (*new_handler)(void);

/* `caller` is an address in the code that asked for memory: a process may have both libstdc++ and
 * libc++, each loaded privately and with a handler of its own. */
new_handler cxx_new_handler(void *caller);
_Noreturn void cxx_throw_bad_alloc(void *caller);

/* The C++ library's own definition of an operator, or NULL. */
void *cxx_library_operator(const char *name, void *caller);
