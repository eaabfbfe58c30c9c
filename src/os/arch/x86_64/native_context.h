/* See os/arch/context.h. */
#pragma once

#include "os/readable.h"

#include <asm/prctl.h>
#include <cpuid.h>
#include <string.h>

static inline bool arch_is_plain_signal_return(uintptr_t address)
{
    enum { CODE_SIZE = 9 };
    return readable_length(address, CODE_SIZE) == CODE_SIZE &&
           memcmp((const void *)address, (const void *)arch_signal_return, CODE_SIZE) == 0;
}

static inline uintptr_t arch_stack_pointer(const ucontext_t *context)
{
    return (uintptr_t)context->uc_mcontext.gregs[REG_RSP];
}

static inline uintptr_t arch_program_counter(const ucontext_t *context)
{
    return (uintptr_t)context->uc_mcontext.gregs[REG_RIP];
}

static inline struct arch_frame arch_interrupted_frame(const ucontext_t *context)
{
    uintptr_t at = arch_program_counter(context);
    if (arch_is_resume_site(at) || arch_is_resume_site(at - ARCH_SYSCALL_LENGTH))
        at = arch_resume_frame(context)->return_address - 1;
    return (struct arch_frame){at, arch_stack_pointer(context),
                               (uintptr_t)context->uc_mcontext.gregs[REG_RBP], 0};
}

static inline struct arch_frame arch_suspended_frame(uintptr_t registers_end)
{
    const uintptr_t *words = (const uintptr_t *)registers_end;
    return (struct arch_frame){words[0] - 1, (uintptr_t)&words[1], words[-1], 0};
}

static inline uintptr_t arch_plain_return_address(uintptr_t saved)
{
    return saved;
}

static inline struct range arch_general_registers(const ucontext_t *context)
{
    const greg_t *registers = context->uc_mcontext.gregs;
    return (struct range){(uintptr_t)registers, (uintptr_t)&registers[REG_RIP + 1]};
}

/* The kernel notes the size of the XSAVE area in the spare bytes that end the legacy area. */
static inline struct range arch_vector_registers(const ucontext_t *context)
{
    uintptr_t start = (uintptr_t)context->uc_mcontext.fpregs;
    size_t size = sizeof *context->uc_mcontext.fpregs;
    const struct _fpx_sw_bytes *note = (const struct _fpx_sw_bytes *)(start + size) - 1;
    if (note->magic1 == FP_XSTATE_MAGIC1)
        size = align_down(note->xstate_size, sizeof start);
    return (struct range){start, start + size};
}

static inline struct range arch_preserved_vector_registers(const ucontext_t *context)
{
    (void)context;
    return (struct range){0, 0};
}

/* Asks the kernel: the usual way reads the word that it points to. */
static inline uintptr_t arch_thread_pointer(void)
{
    uintptr_t pointer = 0;
    os_syscall(SYS_arch_prctl, ARCH_GET_FS, &pointer);
    return pointer;
}

static inline struct range arch_descriptor_of(uintptr_t thread_pointer)
{
    enum { SIZE = 2304 };
    return (struct range){thread_pointer, thread_pointer + SIZE};
}

/* A descriptor starts with its own address, twice. */
static inline bool arch_is_descriptor(const uintptr_t *words, uintptr_t address)
{
    return words[0] == address && words[2] == address;
}

/* With shadow stacks on, each call allocates one. */
static inline uintptr_t arch_coroutine_exit(void)
{
    uintptr_t stack[16];
    ucontext_t context = {.uc_stack = {.ss_sp = stack, .ss_size = sizeof stack}};
    makecontext(&context, arch_signal_return, 0);
    return *(const uintptr_t *)arch_stack_pointer(&context);
}

/* Slow in a virtual machine. */
static inline bool arch_has_access_checks(void)
{
    unsigned a, b, c, d;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (c & bit_OSPKE);
}

static inline uint64_t arch_swap_access_checks(uint64_t denials)
{
    uint32_t previous;
    __asm__ volatile("rdpkru" : "=a"(previous) : "c"(0) : "rdx");
    __asm__ volatile("wrpkru" : : "a"((uint32_t)denials), "c"(0), "d"(0) : "memory");
    return previous;
}
