/* May run while the world is stopped. */
#include "collect/registry/module.h"

#include <dlfcn.h>

uintptr_t module_at(uintptr_t address)
{
    struct dl_find_object object;
    if (_dl_find_object((void *)address, &object) != 0)
        return 0;
    /* The next library often gets the same start and the same link map, but not the same shape. */
    return (uintptr_t)object.dlfo_map_end * 31 + (uintptr_t)object.dlfo_eh_frame;
}
