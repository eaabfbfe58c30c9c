#include "inspect/keep.h"

#include "inspect/stacks/depot.h"

static bool decides(const struct module *module)
{
    return module->is_kept || !module->is_helper;
}

bool keep_covers(struct frame frame, uintptr_t caller)
{
    uint32_t site = site_find(caller);
    for (size_t depth = 0; site != NO_SITE && depth < STACK_DEPTH; depth++) {
        const struct module *module = site_module(site_at(site));
        if (decides(module))
            return module->is_kept;
        if (depth == 0)
            frame_seek(&frame, caller);
        frame = frame_step(frame, site_at(site));
        if (frame.address == 0) /* a helper's own thread */
            return false;
        site = site_find(frame.address);
    }
    return true;
}

const struct module *keep_candidate(uint32_t stack)
{
    uint32_t frames[STACK_DEPTH];
    size_t depth = depot_read(stack, frames), first = 0;
    while (first < depth && !decides(site_module(site_at(frames[first]))))
        first++;
    if (first == depth || site_at(frames[first])->module == NO_MODULE)
        first = 0;
    bool found = depth > 0 && site_at(frames[first])->module != NO_MODULE;
    return found ? site_module(site_at(frames[first])) : NULL;
}
