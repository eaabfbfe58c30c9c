/* Blocks of another allocator in the process, which the program passes to libc's functions. */
#pragma once

#include "heap/page_map.h"

static inline bool peer_may_own(const void *block)
{
    return !range_contains(region_range(&heap_region), (uintptr_t)block);
}

/* That allocator's function of this name, or NULL if there is no such allocator. */
void *peer_function(void *_Atomic *cache, const char *name);

#define PEER(function)                                             \
    ({                                                             \
        static void *_Atomic cache;                                \
        (__typeof__(&(function)))peer_function(&cache, #function); \
    })
