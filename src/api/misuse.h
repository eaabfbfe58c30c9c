/* What happens when the program frees something that is not a live block. */
#pragma once

#include "base/compiler.h"

/* Diagnoses `call(address)`, made from `caller`. Aborts unless the options say to go on. */
COLD void misuse_report(const void *address, const char *call, const void *caller);

/* The same for a fault that is no free's, and that the caller names. */
COLD void misuse_reject(const void *address, const char *call, const char *fault,
                        const void *caller);

/* The program is freeing a block that was judged unreachable, so it hides pointers: says so once,
 * and ends reclaiming. */
COLD void misuse_blow_fuse(const void *address, const char *call);

/* Frees a block of another allocator in the process; false if there is none. In preload/. */
bool peer_free(void *address);
