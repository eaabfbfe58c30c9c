#include "inspect/lock.h"

#include "heap/locking.h"

static struct lock lock;
static __thread volatile bool holding;

bool inspect_lock(void)
{
    if (holding)
        return false;
    holding = true;
    heap_lock(&lock);
    return true;
}

void inspect_unlock(void)
{
    heap_unlock(&lock);
    holding = false;
}
