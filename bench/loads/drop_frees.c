/* Preloaded ahead of an allocator. With DROP_FREES set, the program leaks everything: free and
 * delete do nothing. Without it they are passed on, so that both sides pay for the detour. */
#include <dlfcn.h>
#include <stdlib.h>

static void (*next_free)(void *block);

__attribute__((constructor)) static void start(void)
{
    if (getenv("DROP_FREES") == NULL)
        next_free = (void (*)(void *))dlsym(RTLD_NEXT, "free");
}

static void release(void *block)
{
    if (next_free != NULL)
        next_free(block);
}

/* The block is the first argument of each, and the others can be ignored. */
#define RELEASES(name, symbol) \
    void name(void *block) __asm__(symbol) __attribute__((alias("release")))

RELEASES(c_free, "free");
RELEASES(delete_plain, "_ZdlPv");
RELEASES(delete_sized, "_ZdlPvm");
RELEASES(delete_aligned, "_ZdlPvSt11align_val_t");
RELEASES(delete_sized_aligned, "_ZdlPvmSt11align_val_t");
RELEASES(delete_nothrow, "_ZdlPvRKSt9nothrow_t");
RELEASES(delete_array, "_ZdaPv");
RELEASES(delete_array_sized, "_ZdaPvm");
RELEASES(delete_array_aligned, "_ZdaPvSt11align_val_t");
RELEASES(delete_array_sized_aligned, "_ZdaPvmSt11align_val_t");
RELEASES(delete_array_nothrow, "_ZdaPvRKSt9nothrow_t");
