/* Two collectors stop the same threads, and Boehm's heap holds the only pointers into ours. */
#define GC_THREADS
#include <gc.h>

#include "roots/common.h"

static void *collect_with_boehm(void *unused)
{
    void **slots = GC_MALLOC(BLOCK_COUNT * sizeof(void *));
    make_blocks(slots);
    size_t before = GC_get_gc_no();
    for (standing = true; !dismissed || GC_get_gc_no() < before + 10; usleep(200))
        GC_gcollect();
    check_blocks(slots);
    return unused;
}

int main(void)
{
    GC_INIT();
    for (int round = 0; round < 4; round++)
        churn_beside(collect_with_boehm);
    return 0;
}
