/* Leaks from a malloc of its own, which passes calls on if the environment has FORWARD. With an
 * argument, it then waits for the end of its input. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void *__libc_malloc(size_t size);

static _Alignas(16) char arena[1 << 20];
static size_t used;

void *malloc(size_t size)
{
    if (getenv("FORWARD"))
        return __libc_malloc(size);
    used += (size + 15) & ~(size_t)15;
    return arena + sizeof arena - used;
}

void free(void *block)
{
    (void)block;
}

int main(int argc, char **argv)
{
    for (int i = 0; i < 100; i++)
        memset(malloc(100), 1, 100);
    return argc > 1 && (write(STDOUT_FILENO, "\n", 1) != 1 || read(STDIN_FILENO, argv[1], 1) != 0);
}
