/* Addresses that machine code holds in parts, spread over several instructions. */
#pragma once

#include "os/arch/facts.h"

/* Start with all zero. It carries a sequence over from one piece of code to the next. */
struct arch_operands {
    uintptr_t registers[32];
};

/* Calls `found` for each value in `wanted`, tags aside, that the code builds in a register.
 * `place` is the instruction that completes it. */
void arch_find_built_operands(struct arch_operands *state, struct range code, struct range wanted,
                              void (*found)(void *context, uintptr_t value, uintptr_t place),
                              void *context);
