/* Libraries loaded at run time. They are found only through this program's RUNPATH. */
#include "wrap/collecting.h"

#include <dlfcn.h>

const char *owner(void)
{
    return "host";
}

static void *find(void *library, const char *name)
{
    void *address = library ? dlsym(library, name) : NULL;
    if (address == NULL)
        scenario_fail(dlerror(), __FILE__, __LINE__);
    return address;
}

static void use_deep_plugin(void *plugin)
{
    MUST(strcmp(((const char *(*)(void))find(plugin, "plugin_owner"))(), "plugin") == 0);
    free(*(void **)find(plugin, "made_by_constructor"));
    free(((void *(*)(void *))find(plugin, "plugin_replace"))(malloc(10)));

    int ends[2];
    void *blocks[BLOCK_COUNT];
    MUST(pipe(ends) == 0);
    for (int i = 0; i < BLOCK_COUNT; i++)
        MUST(((long (*)(int))find(plugin, "plugin_send"))(ends[1]) > 0);
    leak_mib(4);
    MUST(read(ends[0], blocks, sizeof blocks) == sizeof blocks);
    for (int i = 0; i < BLOCK_COUNT; i++)
        check_block(blocks[i], 0);
}

static void deep_now(void)
{
    use_deep_plugin(dlopen("libdeep_plugin.so", RTLD_NOW | RTLD_DEEPBIND));
}

static void deep_lazy(void)
{
    use_deep_plugin(dlmopen(LM_ID_BASE, "libdeep_plugin.so", RTLD_LAZY | RTLD_DEEPBIND));
}

static void use_operators(const char *plugin, int flags)
{
    ((void (*)(void))find(dlopen(plugin, flags), "check_operators"))();
}

static void private_cxx(void)
{
    use_operators("liboperators_plugin.so", RTLD_NOW | RTLD_LOCAL);
}

static void deep_cxx(void)
{
    use_operators("liboperators_plugin.so", RTLD_NOW | RTLD_DEEPBIND);
}

static void two_cxx_libraries(void)
{
    private_cxx();
    use_operators("liboperators_llvm.so", RTLD_NOW | RTLD_LOCAL);
    private_cxx();
}

SCENARIO_MAIN(SCENARIO(two_cxx_libraries), SCENARIO(deep_now), SCENARIO(deep_lazy),
              SCENARIO(private_cxx), SCENARIO(deep_cxx))
