/* Notices guard pages in heap blocks, so that they are gone when the memory is used again. */
#include "heap/large.h"
#include "preload/wrap/next.h"

#include <sys/mman.h>

WRAPPER int mprotect(void *address, size_t size, int protection)
{
    large_note_alteration((uintptr_t)address);
    return NEXT(mprotect)(address, size, protection);
}
