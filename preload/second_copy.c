/* A program that is linked with libcgc.a may get libcgc.so too, as from `cgc run`. The executable's
 * copy comes first, and serves everything. */
#include "api/process.h"
#include "preload/wrap/symbols.h"

/* Before the constructor of api/process.c. */
__attribute__((constructor(101))) static void look_for_first_copy(void)
{
    const struct link_map *executable = object_first();
    process_is_second_copy =
        executable && symbol_find(executable, "__libc_malloc") && object_own() != executable;
}
