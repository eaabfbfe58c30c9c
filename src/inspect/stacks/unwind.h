/* Steps outward through the calling thread's frames. Whatever a frame holds, this reads only memory
 * that the kernel has confirmed to be readable. */
#pragma once

#include "inspect/stacks/sites.h"
#include "os/arch/context.h"

/* A function, as it was when it made a call. */
struct frame {
    uintptr_t address; /* the call's return address; 0 past the last frame */
    uintptr_t stack_pointer, frame_pointer;
    uintptr_t limit; /* all from the stack pointer up to here is readable */
    uintptr_t link;  /* as in struct arch_frame */
};

/* The part of its present stack that the thread knows to be readable. */
extern HIDDEN __thread struct range readable_stack;

/* The frame that called the function in which this is inlined. */
static ALWAYS_INLINE struct frame frame_of_caller(void)
{
    const uintptr_t *saved = __builtin_frame_address(0);
    uintptr_t stack_pointer = (uintptr_t)__builtin_dwarf_cfa();
    struct range known = readable_stack;
    return (struct frame){arch_plain_return_address(saved[1]), stack_pointer, saved[0],
                          likely(range_contains(known, stack_pointer)) ? known.end : stack_pointer,
                          0};
}

/* One is added to its program counter, so that it can be treated as a return address. */
static inline struct frame frame_of_interrupted(const ucontext_t *context)
{
    struct arch_frame frame = arch_interrupted_frame(context);
    return (struct frame){frame.instruction + 1, frame.stack_pointer, frame.frame_pointer,
                          frame.stack_pointer, frame.link};
}

static ALWAYS_INLINE struct frame frame_above(struct frame frame, const struct site *site,
                                              uintptr_t above)
{
    /* Both are loaded, since a branch would go either way from frame to frame. */
    uintptr_t saved = *(const volatile uintptr_t *)(above + site->frame_pointer_place);
    int32_t place = site_return_address_place(site);
    bool is_saved = site->frame_pointer_place != place;
    return (struct frame){arch_plain_return_address(*(const uintptr_t *)(above + place)), above,
                          is_saved ? saved : frame.frame_pointer, frame.limit, 0};
}

/* The usual case of frame_step. */
static ALWAYS_INLINE bool frame_try_step(struct frame *frame, const struct site *site)
{
    uintptr_t base = frame->stack_pointer;
    if (unlikely(site->kind != SITE_FROM_STACK_POINTER)) {
        if (site->kind != SITE_FROM_FRAME_POINTER ||
            !range_contains((struct range){base, frame->limit}, frame->frame_pointer))
            return false;
        base = frame->frame_pointer;
    }
    if (unlikely(base + site->offset > frame->limit))
        return false;
    *frame = frame_above(*frame, site, base + site->offset);
    return true;
}

void frame_step_slowly(struct frame *frame, const struct site *site);

/* `site` is that of the frame's address. */
static ALWAYS_INLINE struct frame frame_step(struct frame frame, const struct site *site)
{
    if (likely(frame_try_step(&frame, site)))
        return frame;
    if (site->kind == SITE_LAST)
        return (struct frame){0};
    struct frame stepped = frame; /* a copy, so that the caller's can stay in registers */
    frame_step_slowly(&stepped, site);
    return stepped;
}

/* Steps past the library's own frames, to the one that `caller` returns to. */
void frame_seek(struct frame *frame, uintptr_t caller);
