/* Runs while the world is stopped. */
#include "inspect/check/worklist.h"

#include "inspect/vector.h"

static struct vector addresses = VECTOR_OF(uintptr_t, 2 * GIB);

bool worklist_push(struct block block)
{
    return vector_append(&addresses, &block.start, 1);
}

bool worklist_pop(struct block *block)
{
    return addresses.count > 0 &&
           block_find(*(const uintptr_t *)vector_at(&addresses, --addresses.count), block);
}

void worklist_clear(void)
{
    vector_clear(&addresses);
}
