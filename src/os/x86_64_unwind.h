/* Steps from a frame to its caller's by the modules' .eh_frame. It takes no lock and allocates
 * nothing, and knows only the rules that compilers emit for ordinary functions. */
#pragma once

#include "base/compiler.h"

/* The caller's stack pointer is `offset` past one of two registers. Just below it is the return
 * address. */
struct frame_rule {
    int32_t offset;
    int32_t saved_frame_pointer; /* its offset from the caller's stack pointer; 0 if unchanged */
    int32_t saved_size;      /* the return address and saved registers, below that stack pointer */
    bool from_frame_pointer; /* or else from the stack pointer */
    bool outermost;          /* there is no caller */
    /* The caller's stack pointer is stored at that address, and its frame pointer at this one's. */
    bool realigned;
};

/* `instruction` is any byte of one: for a return address, pass the byte before. Returns false for
 * code without tables, signal frames and realigned stacks. */
bool arch_find_frame_rule(uintptr_t instruction, struct frame_rule *rule);

/* The same, but for realigned stacks too. */
bool arch_find_any_frame_rule(uintptr_t instruction, struct frame_rule *rule);

/* Whether a signal handler would return to `address`, which may be anything. */
bool arch_is_signal_return(uintptr_t address);
