/* For scenario programs that lose blocks on purpose. */
#pragma once

#include "support/scenario.h"

#include <dlfcn.h>

/* Keeps the call before it from becoming a jump, and so its function in the stack. */
#define KEEP_FRAME() __asm__ volatile("" ::: "memory")
/* Also keeps the compiler from merging or renaming it. */
#if __has_attribute(noipa)
#define NAMED static __attribute__((noipa, unused))
#else
#define NAMED HELPER
#endif

NAMED void lose(size_t size)
{
    void *volatile block = malloc(size);
    MUST(block != NULL);
    block = NULL;
}

/* `variable` names the path. */
HELPER void *open_plugin(const char *variable)
{
    const char *path = getenv(variable);
    MUST(path != NULL);
    void *plugin = dlopen(path, RTLD_NOW);
    MUST(plugin != NULL);
    return plugin;
}

HELPER void call_plugin(void *plugin, const char *name)
{
    void (*function)(void) = (void (*)(void))dlsym(plugin, name);
    MUST(function != NULL);
    function();
    KEEP_FRAME();
}
