/* See os/arch/resume.h.
 *
 * A system call takes its number in X8, and changes no register but X0, its first argument. So
 * nothing shows that a call has just returned, except the instruction before the program counter. A
 * call that cgc has ended is told from one that is yet to be looked at by moving the thread on. */
#pragma once

#include "os/readable.h"

enum { AARCH64_NUMBER = 8, AARCH64_RESUME_FRAME = 19 };

/* Performs the instruction at the program counter, if it is of a kind that tends to follow a system
 * call. */
void aarch64_step(mcontext_t *registers);

void aarch64_prepare_return(struct resume_frame *frame, const ucontext_t *context);

static inline bool arch_calls_leave_trace(void)
{
    return true;
}

static inline bool aarch64_is_system_call(uintptr_t address)
{
    const uint32_t svc = 0xd4000001;
    return address % sizeof svc == 0 && address_is_readable(address) &&
           *(const uint32_t *)address == svc;
}

static inline bool arch_find_call_site(const ucontext_t *context, struct call_site *site)
{
    const mcontext_t *registers = &context->uc_mcontext;
    site->returned = !aarch64_is_system_call(registers->pc);
    site->instruction = site->returned ? registers->pc - ARCH_SYSCALL_LENGTH : registers->pc;
    site->stack_pointer = registers->sp;
    site->value = site->returned ? (long)registers->regs[0] : (int)registers->regs[AARCH64_NUMBER];
    for (size_t i = 0; i < COUNT_OF(site->arguments); i++)
        site->arguments[i] = registers->regs[i];
    return !site->returned || aarch64_is_system_call(site->instruction);
}

static inline void arch_end_call(ucontext_t *context, const struct call_site *site, long result)
{
    context->uc_mcontext.pc = site->instruction + ARCH_SYSCALL_LENGTH;
    context->uc_mcontext.regs[0] = (uint64_t)result;
    aarch64_step(&context->uc_mcontext);
}

static inline struct resume_frame *arch_resume_frame(const ucontext_t *context)
{
    return (struct resume_frame *)context->uc_mcontext.regs[AARCH64_RESUME_FRAME];
}

static inline void arch_attach_frame(ucontext_t *context, struct resume_frame *frame)
{
    aarch64_prepare_return(frame, context);
    frame->displaced_register = context->uc_mcontext.regs[AARCH64_RESUME_FRAME];
    context->uc_mcontext.regs[AARCH64_RESUME_FRAME] = (uintptr_t)frame;
}

static inline void arch_issue_call(ucontext_t *context, const char *instruction, long number,
                                   const uintptr_t arguments[6])
{
    mcontext_t *registers = &context->uc_mcontext;
    registers->pc = (uintptr_t)instruction;
    registers->regs[AARCH64_NUMBER] = (uint64_t)number;
    for (size_t i = 0; i < 6; i++)
        registers->regs[i] = arguments[i];
}
