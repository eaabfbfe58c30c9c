/* Compiled as C11 and as C++, with strict warnings. */
#include <cgc.h>
#include <stdlib.h>

static int finalized;

static void count(void *block, void *context)
{
    (void)block, (void)context;
    finalized++;
}

int main(void)
{
    void *kept = malloc(10);
    struct cgc_weak *weak = cgc_weak_new(kept);
    for (int i = 0; i < 1000; i++)
        cgc_set_finalizer(cgc_malloc(64), count, NULL);
    bool works = cgc_collect() == 0 && finalized > 900 && cgc_weak_get(weak) == kept;
    free(kept);
    return works && cgc_collect() == 0 ? 0 : 1;
}
