/* Built once for each test of a small project. With LEAKS, the test leaks 100 bytes. */
#include <stdlib.h>

static __attribute__((noinline)) void add_item(void)
{
    void *volatile item = malloc(100);
#ifndef LEAKS
    free(item);
#endif
    item = NULL; // NOLINT(clang-analyzer-unix.Malloc)
}

int main(void)
{
    add_item();
    return 0;
}
