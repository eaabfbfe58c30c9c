#include "inspect/stacks/sites.h"

#include "inspect/lock.h"
#include "os/arch/context.h"
#include "os/unwind.h"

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

static bool is_in_frame(const struct frame_rule *rule, int32_t place)
{
    return place < 0 && place >= -rule->offset;
}

static void learn_places(struct site *site, const struct frame_rule *rule)
{
    int32_t distance = rule->saved_return_address - rule->saved_frame_pointer;
    site->offset = rule->offset;
    site->frame_pointer_place = rule->saved_return_address;
    /* An epilogue's tables go on naming the place after the register has been popped. */
    if (!rule->realigned && is_in_frame(rule, rule->saved_frame_pointer) &&
        (!ARCH_HAS_LINK_REGISTER || distance == (int8_t)distance)) {
        site->frame_pointer_place = rule->saved_frame_pointer;
        site->link_distance = (int8_t)distance;
    }
}

static void learn_rule(struct site *site)
{
    struct frame_rule rule;
    site->kind = SITE_LAST;
    if (site->module == NO_MODULE || site->address == coroutine_exit)
        return;
    if (!unwind_find_any_rule(site->address - 1, &rule)) {
        if (unwind_is_signal_return(site->address))
            site->kind = SITE_SIGNAL_RETURN;
        return;
    }
    if (rule.outermost)
        return;
    if (rule.realigned)
        site->kind = SITE_REALIGNED;
    else if (is_in_frame(&rule, rule.saved_return_address))
        site->kind = rule.from_frame_pointer ? SITE_FROM_FRAME_POINTER : SITE_FROM_STACK_POINTER;
    else if (rule.saved_return_address == 0 && !rule.from_frame_pointer)
        site->kind = SITE_LEAF;
    learn_places(site, &rule);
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
