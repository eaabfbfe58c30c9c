/* Where the modules loaded at start-up keep their thread-local variables: at the same distance
 * below every thread's thread pointer. Those of a library opened later are in heap blocks. */
#pragma once

#include "base/compiler.h"

struct tls_place {
    uintptr_t module; /* an address in it */
    size_t offset;    /* in its TLS segment */
};

/* At start-up: it takes the loader's lock, which a check may not. */
void static_tls_survey(void);

bool static_tls_find(uintptr_t address, uintptr_t thread_pointer, struct tls_place *place);
