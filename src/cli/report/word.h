/* The word that points to the first block of a chain's link. */
#pragma once

#include "cli/report/stack.h"

/* Saved reports hold these names: add to them, but change none. The list ends with NULL. */
enum place {
    PLACE_GLOBAL,
    PLACE_STACK,
    PLACE_SAVED_REGISTER,
    PLACE_DEAD_STACK,
    PLACE_REGISTER,
    PLACE_TLS,
    PLACE_DESCRIPTOR,
    PLACE_MAPPING,
    PLACE_BLOCK,
    PLACE_KERNEL,
};
extern const char *const place_names[];

/* Texts are interned. What is unknown is NULL or zero. */
struct word {
    enum place place;
    uint64_t address, value;
    uint64_t base; /* the start of the block or mapping that it is in */
    uint64_t target_offset, leads_to_bytes;
    bool tagged;
    int thread;
    const char *name;          /* of the register or variable */
    const struct stack *stack; /* from the frame that has it outward; may be empty */
};

/* One line, without the stack: "register rbx = 0x7f3c2a400010, leading to 4800 byte(s)". */
const char *word_describe(const struct word *word);
