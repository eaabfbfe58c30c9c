#include "api/allocate.h"
#include "api/public/entry.h"

struct cgc_weak {
    void *target;
};

struct cgc_ephemeron {
    void *key, *value;
};

int weak_link_as(enum link_kind kind, void **link, const void *target)
{
    struct block block;
    enter_registry();
    if (link == NULL || (uintptr_t)link % sizeof *link != 0 ||
        (target && !registry_find_block(target, &block)))
        return leave_registry(EINVAL);
    bool had_target = target == NULL && weak_links_cancel(kind, link);
    int error = target ? weak_links_set(kind, link, block, &had_target) : 0;
    registry_unlock_and_pace();
    cgc_keep_alive(target);
    return status_of(error) == 0 ? had_target : -1;
}

EXPORT int cgc_weak_link(void **link, const void *target)
{
    return weak_link_as(LINK_WEAK, link, target);
}

static void *new_reference(enum link_kind kind, const void *target, const void *value, void *caller)
{
    if (target == NULL)
        return fail_with(EINVAL);
    bool is_pair = kind == LINK_EPHEMERON;
    struct allocation allocation = {
        .block.size = is_pair ? sizeof(struct cgc_ephemeron) : sizeof(struct cgc_weak),
        .flags = SLOT_POINTER_FREE,
    };
    const void **words = allocate_at_hand(allocation);
    if (words == NULL && (words = allocate_as(allocation, caller)) == NULL)
        return NULL;
    words[0] = target;
    if (is_pair)
        words[1] = value;
    bool is_linked = weak_link_as(kind, (void **)words, target) >= 0;
    cgc_keep_alive(value);
    if (is_linked)
        return words;
    deallocate(words, caller);
    return NULL;
}

EXPORT struct cgc_weak *cgc_weak_new(const void *target)
{
    return new_reference(LINK_WEAK, target, NULL, CALLER());
}

EXPORT struct cgc_weak *cgc_weak_new_lasting(const void *target)
{
    return new_reference(LINK_LASTING, target, NULL, CALLER());
}

EXPORT void *cgc_weak_get(const struct cgc_weak *weak)
{
    return weak ? __atomic_load_n(&weak->target, __ATOMIC_SEQ_CST) : NULL;
}

EXPORT struct cgc_ephemeron *cgc_ephemeron_new(const void *key, const void *value)
{
    return new_reference(LINK_EPHEMERON, key, value, CALLER());
}

/* The value is read first, and cleared last: a key that is still there vouches for it. */
EXPORT void *cgc_ephemeron_get(const struct cgc_ephemeron *ephemeron, void **value)
{
    void *found = ephemeron ? __atomic_load_n(&ephemeron->value, __ATOMIC_SEQ_CST) : NULL;
    void *key = ephemeron ? __atomic_load_n(&ephemeron->key, __ATOMIC_SEQ_CST) : NULL;
    if (value)
        *value = key ? found : NULL;
    return key;
}
