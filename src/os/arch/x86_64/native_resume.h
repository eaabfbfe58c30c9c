/* See os/arch/resume.h. */
#pragma once

#include <sys/syscall.h>

static const int arch_argument_registers[] = {REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9};

/* The instruction leaves its own end in RCX. */
static inline bool arch_find_call_site(const ucontext_t *context, struct call_site *site)
{
    const greg_t *registers = context->uc_mcontext.gregs;
    uintptr_t at = (uintptr_t)registers[REG_RIP], end = (uintptr_t)registers[REG_RCX];
    site->returned = end == at;
    site->instruction = site->returned ? at - ARCH_SYSCALL_LENGTH : at;
    site->stack_pointer = (uintptr_t)registers[REG_RSP];
    site->value = registers[REG_RAX];
    for (size_t i = 0; i < COUNT_OF(site->arguments); i++)
        site->arguments[i] = (uintptr_t)registers[arch_argument_registers[i]];
    return end == site->instruction + ARCH_SYSCALL_LENGTH || arch_is_resume_site(site->instruction);
}

static inline void arch_end_call(ucontext_t *context, const struct call_site *site, long result)
{
    greg_t *registers = context->uc_mcontext.gregs;
    registers[REG_RIP] = (greg_t)site->instruction + ARCH_SYSCALL_LENGTH;
    registers[REG_RAX] = result;
    registers[REG_RCX] = 0;
}

static inline struct resume_frame *arch_resume_frame(const ucontext_t *context)
{
    return (struct resume_frame *)context->uc_mcontext.gregs[REG_RBX];
}

static inline void arch_attach_frame(ucontext_t *context, struct resume_frame *frame)
{
    frame->displaced_register = (uintptr_t)context->uc_mcontext.gregs[REG_RBX];
    context->uc_mcontext.gregs[REG_RBX] = (greg_t)frame;
}

static inline void arch_issue_call(ucontext_t *context, const char *instruction, long number,
                                   const uintptr_t arguments[6])
{
    greg_t *registers = context->uc_mcontext.gregs;
    registers[REG_RIP] = (greg_t)instruction;
    registers[REG_RAX] = number;
    registers[REG_RCX] = 0;
    for (size_t i = 0; i < COUNT_OF(arch_argument_registers); i++)
        registers[arch_argument_registers[i]] = (greg_t)arguments[i];
}

/* An emulator may leave RCX as it was. */
static inline bool arch_calls_leave_trace(void)
{
    long number = SYS_getpid, trace = 0;
    __asm__ volatile("syscall" : "+a"(number), "+c"(trace) : : "r11");
    return trace != 0;
}
