#include "preload/wrap/next.h"

#include "base/say.h"
#include "preload/wrap/symbols.h"

#include <stdlib.h>

void *next_resolve(struct next *next)
{
    const struct link_map *own = object_own(), *libc = object_libc();
    const struct link_map *object = own ? object_defining(own->l_next, NULL, next->name) : NULL;
    /* libc comes first if a library, not the program, brought this one in. */
    void *address = symbol_address(object ? object : libc, next->name);
    if (address == NULL) {
        say("cannot find %s: the program must be linked dynamically, with a libc that has it",
            next->name);
        abort();
    }
    /* If the search overlapped deep_bind.c's change to libc's table, the earlier answer stands. */
    void *earlier = NULL;
    return atomic_compare_exchange_strong(&next->address, &earlier, address) ? address : earlier;
}
