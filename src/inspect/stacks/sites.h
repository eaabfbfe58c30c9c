/* Each return address that a stack has held, with its module and the way to its caller's frame. So
 * .eh_frame is read once for each. Sites are found without a lock, and never change. */
#pragma once

#include "inspect/stacks/modules.h"
#include "inspect/vector.h"
#include "os/arch/facts.h"

enum site_kind {
    SITE_FROM_STACK_POINTER,
    SITE_FROM_FRAME_POINTER,
    SITE_REALIGNED,
    SITE_LEAF, /* interrupted, with its return address in the link register */
    SITE_SIGNAL_RETURN,
    SITE_LAST, /* the outermost frame, or code without tables */
};

/* Places are offsets from the caller's stack pointer. */
struct site {
    uintptr_t address;
    int32_t offset;              /* as in struct frame_rule */
    int32_t frame_pointer_place; /* that of the return address, if the register is unchanged */
    uint32_t next;               /* in its bucket */
    uint16_t module;
    uint8_t kind;         /* enum site_kind */
    int8_t link_distance; /* from that place to the return address's */
};

static inline int32_t site_return_address_place(const struct site *site)
{
    return ARCH_HAS_LINK_REGISTER ? site->frame_pointer_place + site->link_distance
                                  : -(int32_t)sizeof(uintptr_t);
}

/* Its address is 0, which ends a stack. */
enum { NO_SITE = 0 };

extern HIDDEN struct vector sites;

static inline const struct site *site_at(uint32_t index)
{
    return (const struct site *)sites.memory.start + index;
}

static inline const struct module *site_module(const struct site *site)
{
    return module_at_index(site->module);
}

/* Needs the lock. False if out of memory. */
bool sites_start(void);

/* NO_SITE for address 0, and if the site is new and cannot be added. */
uint32_t site_find(uintptr_t address);
