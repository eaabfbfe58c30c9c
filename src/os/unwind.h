/* Steps from a frame to its caller's by the modules' .eh_frame. It takes no lock and allocates
 * nothing, and knows only the rules that compilers emit for ordinary functions. */
#pragma once

#include "os/arch/context.h"

/* The caller's stack pointer is `offset` past one of two registers. Places are offsets from it. */
struct frame_rule {
    int32_t offset;
    int32_t saved_frame_pointer;    /* its place; 0 if unchanged */
    int32_t saved_return_address;   /* its place; 0 if it is still in the link register */
    int32_t saved_start, saved_end; /* the places of those two and of other saved registers */
    bool from_frame_pointer;        /* or else from the stack pointer */
    bool outermost;                 /* there is no caller */
    /* The caller's stack pointer is stored at that address, and its frame pointer at this one's. */
    bool realigned;
};

/* `instruction` is any byte of one: for a return address, pass the byte before. Returns false for
 * code without tables, signal frames and realigned stacks. */
bool unwind_find_rule(uintptr_t instruction, struct frame_rule *rule);

/* The same, but for realigned stacks too. */
bool unwind_find_any_rule(uintptr_t instruction, struct frame_rule *rule);

/* Whether a signal handler would return to `address`, which may be anything. */
bool unwind_is_signal_return(uintptr_t address);

static inline uintptr_t unwind_stack_above(const struct arch_frame *frame,
                                           const struct frame_rule *rule)
{
    return (rule->from_frame_pointer ? frame->frame_pointer : frame->stack_pointer) + rule->offset;
}

/* Where the frame whose caller's stack pointer is `above` keeps its callers' registers. */
static inline struct range unwind_saved_registers(const struct frame_rule *rule, uintptr_t above)
{
    return (struct range){above + rule->saved_start, above + rule->saved_end};
}

/* Returns false if the word may not be read. */
typedef bool stack_reader(void *context, uintptr_t address, uintptr_t *word);

/* Makes `frame` its caller's, by a rule that is neither outermost nor realigned. False if the stack
 * would not rise, or cannot be read. */
bool unwind_step(struct arch_frame *frame, const struct frame_rule *rule, stack_reader *load,
                 void *context);
