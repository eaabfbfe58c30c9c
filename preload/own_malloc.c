/* A program whose malloc comes before ours, as rustc's and Chromium's do, leaks where no check can
 * see it. It must not be called clean. */
#include "base/options.h"
#include "heap/page_map.h"
#include "preload/wrap/symbols.h"
#include "roots/world.h"

/* Some only count or log, and then pass the call on. Nothing but a trial tells. */
static bool passes_calls_on(const struct link_map *object)
{
    void *(*allocate)(size_t size) = symbol_address(object, "malloc");
    void (*release)(void *block) = symbol_address(object_defining(object, NULL, "free"), "free");
    void *block = allocate(1);
    bool is_ours = range_contains(region_range(&heap_region), (uintptr_t)block);
    if (release)
        release(block);
    return is_ours;
}

__attribute__((constructor)) static void look_for_own_malloc(void)
{
    if (options.mode != MODE_LEAKS && options.mode != MODE_AUDIT)
        return;
    /* libc comes first if a library brought this one in, to use its API. */
    const struct link_map *first = object_defining(object_first(), object_own(), "malloc");
    if (first && first != object_libc() && !passes_calls_on(first))
        world_forbid(SKIP_OWN_MALLOC);
}
