/* May run in a signal handler, and while the world is stopped. */
#include "inspect/vector.h"

#include <string.h>

void *vector_append(struct vector *vector, const void *items, size_t count)
{
    size_t total = vector->count + count;
    if (!region_grow(&vector->memory, total * vector->item_size))
        return NULL;
    void *first = vector_at(vector, vector->count);
    if (items)
        memcpy(first, items, count * vector->item_size);
    /* Release: pairs with the acquire of a reader that takes no lock. */
    __atomic_store_n(&vector->count, total, __ATOMIC_RELEASE);
    return first;
}

void vector_clear(struct vector *vector)
{
    vector->count = 0;
    region_discard(&vector->memory, 0);
}

static void sift_down(struct ranked *heap, size_t count, size_t hole, struct ranked item)
{
    for (size_t child; (child = 2 * hole + 1) < count; hole = child) {
        child += child + 1 < count && heap[child + 1].rank > heap[child].rank;
        if (heap[child].rank <= item.rank)
            break;
        heap[hole] = heap[child];
    }
    heap[hole] = item;
}

void ranked_sort(struct ranked *items, size_t count)
{
    for (size_t i = count / 2; i-- > 0;)
        sift_down(items, count, i, items[i]);
    while (count-- > 1) {
        struct ranked last = items[count];
        items[count] = items[0];
        sift_down(items, count, 0, last);
    }
}
