#include "inspect/stacks/sites.h"

#include "inspect/lock.h"
#include "os/x86_64_context.h"
#include "os/x86_64_unwind.h"

enum { BUCKET_BITS = 15, MOST_SITES = 1 << 24 };

struct vector sites = VECTOR_OF(struct site, MOST_SITES);

static struct region buckets = {.limit = sizeof(uint32_t) << BUCKET_BITS};
static uintptr_t coroutine_exit;

bool sites_start(void)
{
    coroutine_exit = arch_coroutine_exit();
    return modules_start() && region_grow(&buckets, buckets.limit) &&
           (sites.count > 0 || vector_append(&sites, &(struct site){.kind = SITE_LAST}, 1));
}

static _Atomic uint32_t *bucket_of(uintptr_t address)
{
    return (_Atomic uint32_t *)buckets.start +
           (address * UINT64_C(0x9e3779b97f4a7c15) >> (64 - BUCKET_BITS));
}

static uint32_t look_up(uintptr_t address)
{
    for (uint32_t index = *bucket_of(address); index != NO_SITE; index = site_at(index)->next) {
        const struct site *site = site_at(index);
        if (site->address == address && (site->module == NO_MODULE || site_module(site)->link_map))
            return index;
    }
    return NO_SITE;
}

static void learn_rule(struct site *site)
{
    struct frame_rule rule;
    site->kind = SITE_LAST;
    site->frame_pointer_place = RETURN_ADDRESS_PLACE;
    if (site->module == NO_MODULE || site->address == coroutine_exit)
        return;
    if (!arch_find_any_frame_rule(site->address - 1, &rule)) {
        if (arch_is_signal_return(site->address))
            site->kind = SITE_SIGNAL_RETURN;
        return;
    }
    if (rule.outermost || (!rule.realigned && rule.offset < (int32_t)sizeof(uintptr_t)))
        return;
    site->kind = rule.from_frame_pointer ? SITE_FROM_FRAME_POINTER : SITE_FROM_STACK_POINTER;
    site->offset = rule.offset;
    if (rule.realigned)
        site->kind = SITE_REALIGNED;
    /* An epilogue's tables go on naming the place after the register has been popped. */
    else if (rule.saved_frame_pointer < 0 && rule.saved_frame_pointer >= -rule.offset)
        site->frame_pointer_place = rule.saved_frame_pointer;
}

static uint32_t add(uintptr_t address)
{
    struct site site = {.address = address, .next = *bucket_of(address)};
    if (!module_find(address - 1, &site.module))
        return NO_SITE;
    uint32_t index = look_up(address); /* another thread's, or that of a module just reopened */
    if (index != NO_SITE)
        return index;
    learn_rule(&site);
    if (vector_append(&sites, &site, 1) == NULL)
        return NO_SITE;
    index = (uint32_t)sites.count - 1;
    *bucket_of(address) = index;
    return index;
}

uint32_t site_find(uintptr_t address)
{
    uint32_t index = look_up(address);
    if (unlikely(index == NO_SITE) && address != 0 && inspect_lock()) {
        index = add(address);
        inspect_unlock();
    }
    return index;
}
