/* What the functions of cgc.h share. */
#pragma once

/* In a definition, GCC takes what CGC_UNREAD_ marks for uninitialised. */
#define CGC_DEFINITIONS_

#include "api/allocate.h"
#include "api/process.h"
#include "cgc.h"
#include "collect/collector.h"
#include "collect/registry/registry.h"
#include "collect/registry/tracers.h"
#include "collect/registry/weak_links.h"

#include <errno.h>

static inline void *fail_with(int error)
{
    errno = error;
    return NULL;
}

/* Turns 0 or an errno value into 0 or -1. */
static inline int status_of(int error)
{
    if (error == 0)
        return 0;
    errno = error;
    return -1;
}

static inline void enter_registry(void)
{
    process_start();
    registry_lock();
}

static inline int leave_registry(int error)
{
    collector_unlock();
    return status_of(error);
}

static inline bool find_block_start(const void *address, struct block *block)
{
    return registry_find_block(address, block) && block->start == (uintptr_t)address;
}

/* Fills in the request for a typed block. False, with errno set, if there can be none. */
static ALWAYS_INLINE bool describe_array(const struct cgc_layout *layout, size_t count,
                                         uintptr_t traits, struct allocation *allocation)
{
    const struct block_layout *element = (const void *)layout;
    size_t size = element ? layout_element_size(element) : 0;
    if (unlikely(element == NULL || (count != 1 && __builtin_mul_overflow(size, count, &size)))) {
        errno = element ? ENOMEM : EINVAL;
        return false;
    }
    *allocation = (struct allocation){.block = {.size = size, .zeroed = true},
                                      .layout = layout_with_traits(element, traits)};
    return true;
}

/* The slow path of a cgc_ allocation, in which finalizers run. */
void *allocate_and_finalize(size_t size, uint8_t flags, const struct block_layout *layout,
                            void *caller);

/* Sets a link, or with a NULL target cancels it. Returns as cgc_weak_link does. */
int weak_link_as(enum link_kind kind, void **link, const void *target);

/* Runs one finalizer that is due, even beside others. Returns whether it did. */
bool finalization_run_next(void);

/* Runs the finalizers that are due, unless the program has deferred them. Returns how many. */
size_t finalization_offer(void);

/* Set while this thread is in a cgc_ allocation, where finalizers may run to make room. */
extern HIDDEN __thread bool may_finalize_for_room;

/* Has failed allocations try the finalizers, and then the program's hook. */
void hooks_watch_failures(void);
