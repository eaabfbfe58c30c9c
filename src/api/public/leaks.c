#include "api/public/entry.h"
#include "inspect/leak_check.h"

struct listener {
    void (*report)(const struct cgc_leak *leak, void *context);
    void *context;
    size_t blocks;
};

static void pass_on(const struct leak_group *group, void *context)
{
    struct listener *listener = context;
    struct cgc_leak leak = {
        .blocks = group->blocks,
        .bytes = group->bytes,
        .frames = group->frames,
        .frame_count = group->depth,
        .direct = group->kind == LEAK_DIRECT,
    };
    listener->blocks += group->blocks;
    if (listener->report)
        listener->report(&leak, listener->context);
}

EXPORT ssize_t cgc_check_leaks(void (*report)(const struct cgc_leak *leak, void *context),
                               void *context)
{
    struct listener listener = {report, context, 0};
    process_start();
    if (leak_check_each(pass_on, &listener) != SKIP_NONE)
        return status_of(EAGAIN);
    return (ssize_t)listener.blocks;
}
