/* Opened with RTLD_DEEPBIND. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void *made_by_constructor;

static __attribute__((constructor)) void construct(void)
{
    made_by_constructor = malloc(100);
}

/* The host defines it too. */
const char *owner(void)
{
    return "plugin";
}

const char *plugin_owner(void)
{
    return owner();
}

void *plugin_replace(void *block)
{
    free(realloc(block, 1000));
    return calloc(1, 100);
}

long plugin_send(int fd)
{
    void *block = memset(malloc(80), 1, 80);
    return write(fd, &block, sizeof block);
}
