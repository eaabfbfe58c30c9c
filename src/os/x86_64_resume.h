/* The trampoline in which an interrupted system call goes on, and the registers of such a call. */
#pragma once

#define RESUME_ARGUMENTS 0
#define RESUME_RBX 48
#define RESUME_RETURN_ADDRESS 56
#define RESUME_NUMBER 64
#define RESUME_ISSUED 72
#define RESUME_DONE 120
#define RESUME_TIMEOUT_RESULT 128
#define RESUME_RESTORES_MASK 136
#define RESUME_MASK 144
#define RESUME_IN_USE 152

#ifndef __ASSEMBLER__

#include "base/compiler.h"

#include <stdatomic.h>
#include <ucontext.h>

/* The trampoline has no stack: all that it needs is here. */
struct resume_frame {
    uintptr_t arguments[6], displaced_register, return_address; /* the program's */
    long number;
    uintptr_t issued[6];     /* the arguments for what is left of the call */
    size_t done;             /* bytes moved so far: added to the result, and outweighs an error */
    long timeout_result;     /* for when the wait at arch_resume_wait runs out */
    uint64_t restores_mask;  /* whether to make `mask` the signal mask after the call */
    uint64_t mask;           /* as the kernel has it */
    _Atomic uint64_t in_use; /* the trampoline clears it after its last read */
};

_Static_assert(offsetof(struct resume_frame, displaced_register) == RESUME_RBX &&
                   offsetof(struct resume_frame, issued) == RESUME_ISSUED &&
                   offsetof(struct resume_frame, in_use) == RESUME_IN_USE,
               "the trampoline's offsets");

/* The trampoline's two system call instructions. It is entered at either, with the registers
 * loaded. The first is for a ppoll; once that finds its descriptor ready, the call is issued. */
extern HIDDEN const char arch_resume_wait[], arch_resume_call[];

/* A restorer for the program's own handlers. Does what arch_end_call does, with EINTR, to a call
 * that the handler ended or that the trampoline was about to issue, and returns from the signal. */
void arch_return_from_own_signal(void);

enum { ARCH_SYSCALL_LENGTH = 2 };
static const int arch_argument_registers[] = {REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9};

/* A system call, as a signal handler sees it. */
struct call_site {
    uintptr_t instruction, stack_pointer, arguments[6];
    bool returned; /* or else it is about to be issued, or issued again */
    long value;    /* the result if it has returned, else the number */
};

static inline bool arch_is_resume_site(uintptr_t instruction)
{
    return instruction == (uintptr_t)arch_resume_wait || instruction == (uintptr_t)arch_resume_call;
}

/* False if the thread is at no system call. The instruction leaves its own end in RCX. */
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

/* Ends the call with `result`, so that arch_find_call_site does not find it again. */
static inline void arch_end_call(ucontext_t *context, const struct call_site *site, long result)
{
    greg_t *registers = context->uc_mcontext.gregs;
    registers[REG_RIP] = (greg_t)site->instruction + ARCH_SYSCALL_LENGTH;
    registers[REG_RAX] = result;
    registers[REG_RCX] = 0;
}

/* Valid at the trampoline's sites. */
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

/* The number of the call that has just returned, from the code before it; -1 if that does not
 * tell. */
long arch_decode_call_number(const struct call_site *site, const ucontext_t *context);

/* Whether the call is glibc's cancellable one, in a thread that is to be cancelled. */
bool arch_call_is_cancelled(uintptr_t instruction, uintptr_t stack_pointer);

#endif
