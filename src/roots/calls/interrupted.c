/* Runs in the stop signal's handler. */
#include "roots/calls/interrupted.h"

#include <errno.h>

void interrupted_call_resume(int thread, const struct call_sighting *sighting, ucontext_t *context)
{
    (void)thread;
    greg_t *registers = context->uc_mcontext.gregs;
    if (registers[REG_RAX] != -EINTR || sighting->number < 0 ||
        (uintptr_t)registers[REG_RIP] != sighting->program_counter)
        return;
    registers[REG_RAX] = sighting->number;
    registers[REG_RIP] -= 2;
}

struct range interrupted_call_roots(void)
{
    return (struct range){0, 0};
}

void interrupted_call_after_fork(void)
{
}
