#include "os/arch/operands.h"

/* One instruction holds a whole address. */
void arch_find_built_operands(struct arch_operands *state, struct range code, struct range wanted,
                              void (*found)(void *context, uintptr_t value, uintptr_t place),
                              void *context)
{
    (void)state, (void)code, (void)wanted, (void)found, (void)context;
}
