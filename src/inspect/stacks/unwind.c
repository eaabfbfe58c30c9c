#include "inspect/stacks/unwind.h"

#include "os/arch/context.h"
#include "os/readable.h"

#define LARGEST_FRAME (64 * MIB)

enum { MOST_OWN_FRAMES = 12 };

/* `used` keeps GCC 14 from aligning it for vectors, which costs 16 bytes of TLS in padding. */
__thread struct range readable_stack __attribute__((used));

/* Whether `size` bytes at `address` lie in readable memory that goes on from the stack pointer. */
static bool reach(struct frame *frame, uintptr_t address, size_t size)
{
    if (address - frame->stack_pointer > LARGEST_FRAME)
        return false;
    struct range known = readable_stack;
    if (frame->stack_pointer < known.start || frame->stack_pointer > known.end)
        known.start = known.end = align_down(frame->stack_pointer, PROTECTION_GRAIN);
    while (known.end < address + size && address_is_readable(known.end))
        known.end += PROTECTION_GRAIN;
    readable_stack = known;
    frame->limit = known.end;
    return address + size <= known.end;
}

/* The interrupted code may be on another stack. */
static bool leave_signal_frame(struct frame *frame)
{
    const ucontext_t *context =
        (const ucontext_t *)(frame->stack_pointer + ARCH_SIGNAL_CONTEXT_OFFSET);
    if (!reach(frame, frame->stack_pointer,
               arch_general_registers(context).end - frame->stack_pointer))
        return false;
    *frame = frame_of_interrupted(context);
    return true;
}

static bool leave_leaf(struct frame *frame, const struct site *site)
{
    uintptr_t above = frame->stack_pointer + site->offset;
    *frame = (struct frame){arch_plain_return_address(frame->link), above, frame->frame_pointer,
                            above, 0};
    return frame->address != 0;
}

static bool leave_realigned_frame(struct frame *frame, const struct site *site)
{
    uintptr_t link = frame->frame_pointer + site->offset;
    if (!reach(frame, link, sizeof link) || !reach(frame, frame->frame_pointer, sizeof link))
        return false;
    uintptr_t above = *(const uintptr_t *)link;
    if (!reach(frame, above - sizeof above, sizeof above))
        return false;
    frame->frame_pointer = *(const uintptr_t *)frame->frame_pointer;
    *frame = frame_above(*frame, site, above);
    return true;
}

static bool leave_frame(struct frame *frame, const struct site *site)
{
    if (site->kind == SITE_SIGNAL_RETURN)
        return leave_signal_frame(frame);
    if (site->kind == SITE_LEAF)
        return leave_leaf(frame, site);
    if (site->kind == SITE_REALIGNED)
        return leave_realigned_frame(frame, site);
    uintptr_t base =
        site->kind == SITE_FROM_FRAME_POINTER ? frame->frame_pointer : frame->stack_pointer;
    if (!reach(frame, base, (size_t)site->offset))
        return false;
    *frame = frame_above(*frame, site, base + site->offset);
    return true;
}

void frame_step_slowly(struct frame *frame, const struct site *site)
{
    if (!leave_frame(frame, site))
        *frame = (struct frame){0};
}

void frame_seek(struct frame *frame, uintptr_t caller)
{
    for (int depth = 0; depth < MOST_OWN_FRAMES && frame->address != caller; depth++)
        *frame = frame_step(*frame, site_at(site_find(frame->address)));
    if (frame->address != caller)
        *frame = (struct frame){.address = caller};
}
