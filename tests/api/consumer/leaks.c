/* Leaks through libc alone, so that it gives the linker no reason to keep an allocator. */
#define _POSIX_C_SOURCE 200809L /* for strdup, under -std=c11 */
#include <stdio.h>
#include <string.h>

static __attribute__((noinline)) void lose_strings(const char *text)
{
    for (int i = 0; i < 300000; i++) {
        char *volatile copy = strdup(text);
        (void)copy;
    }
}

int main(int argc, char **argv)
{
    lose_strings(argv[argc - 1]);
    return puts("done") < 0;
}
