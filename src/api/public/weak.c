#include "api/allocate.h"
#include "api/public/entry.h"
#include "collect/registry/weak_links.h"

struct cgc_weak {
    void *target;
};

EXPORT int cgc_weak_link(void **link, const void *target)
{
    struct block block;
    enter_registry();
    if (link == NULL || (uintptr_t)link % sizeof *link != 0 ||
        (target && !registry_find_block(target, &block)))
        return leave_registry(EINVAL);
    bool had_target = weak_links_cancel(link);
    return leave_registry(target ? weak_links_set(link, block) : 0) == 0 ? had_target : -1;
}

EXPORT struct cgc_weak *cgc_weak_new(const void *target)
{
    if (target == NULL)
        return fail_with(EINVAL);
    struct cgc_weak *weak = allocate_as(
        (struct allocation){.block.size = sizeof *weak, .flags = SLOT_POINTER_FREE}, CALLER());
    if (weak == NULL)
        return NULL;
    weak->target = (void *)target;
    if (cgc_weak_link(&weak->target, target) >= 0)
        return weak;
    deallocate(weak, CALLER());
    return NULL;
}

EXPORT void *cgc_weak_get(const struct cgc_weak *weak)
{
    return weak ? __atomic_load_n(&weak->target, __ATOMIC_SEQ_CST) : NULL;
}
