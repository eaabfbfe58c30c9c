/* Stacks, registers and signal frames. Safe in a signal handler. */
#pragma once

#include "os/syscall.h"
#include "os/x86_64_resume.h"

#include <asm/prctl.h>
#include <cpuid.h>
#include <signal.h>
#include <ucontext.h>

enum {
    ARCH_RED_ZONE = 128,            /* below the stack pointer, and in use by leaf functions */
    ARCH_SAVED_REGISTERS_SIZE = 48, /* those that a call preserves */
    ARCH_SA_RESTORER = 0x04000000,
    ARCH_DESCRIPTOR_ID_OFFSET = 0x2d0, /* of the thread id, in glibc's thread descriptor */
};

/* What rt_sigaction takes, which is not libc's struct sigaction. */
struct arch_signal_action {
    void (*handler)(int signal, siginfo_t *details, void *context);
    uint64_t flags;
    void (*restorer)(void);
    uint64_t mask;
};

/* Pushes the registers that a call preserves, and calls `body` with their address on the stack
 * that ends at `top`. setjmp would not do: it mangles some of them. */
void arch_call_on_stack(void (*body)(void *context, uintptr_t registers), void *context, void *top);

/* Where a signal handler returns to. */
void arch_signal_return(void);

static inline uintptr_t arch_stack_pointer(const ucontext_t *context)
{
    return (uintptr_t)context->uc_mcontext.gregs[REG_RSP];
}

static inline uintptr_t arch_program_counter(const ucontext_t *context)
{
    return (uintptr_t)context->uc_mcontext.gregs[REG_RIP];
}

/* What unwinding starts from. */
struct arch_frame {
    uintptr_t instruction, stack_pointer, frame_pointer;
};

static inline struct arch_frame arch_interrupted_frame(const ucontext_t *context)
{
    uintptr_t at = arch_program_counter(context);
    if (arch_is_resume_site(at) || arch_is_resume_site(at - ARCH_SYSCALL_LENGTH))
        at = arch_resume_frame(context)->return_address - 1;
    return (struct arch_frame){at, arch_stack_pointer(context),
                               (uintptr_t)context->uc_mcontext.gregs[REG_RBP]};
}

/* That of the caller of arch_call_on_stack, given the end of the saved registers. */
static inline struct arch_frame arch_suspended_frame(uintptr_t registers_end)
{
    const uintptr_t *words = (const uintptr_t *)registers_end;
    return (struct arch_frame){words[0] - 1, (uintptr_t)&words[1], words[-1]};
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

/* Asks the kernel, since a thread from a raw clone may have nothing to read at that address. */
static inline uintptr_t arch_thread_pointer(void)
{
    uintptr_t pointer = 0;
    os_syscall(SYS_arch_prctl, ARCH_GET_FS, &pointer);
    return pointer;
}

/* The return address that makecontext leaves at the top of a coroutine's stack. With shadow stacks
 * on, each call allocates one. */
static inline uintptr_t arch_coroutine_exit(void)
{
    uintptr_t stack[16];
    ucontext_t context = {.uc_stack = {.ss_sp = stack, .ss_size = sizeof stack}};
    makecontext(&context, arch_signal_return, 0);
    return *(const uintptr_t *)arch_stack_pointer(&context);
}

/* The instruction leaves its own end in RCX, by which a handler knows an interrupted call. An
 * emulator may not. */
static inline bool arch_calls_leave_trace(void)
{
    long number = SYS_getpid, trace = 0;
    __asm__ volatile("syscall" : "+a"(number), "+c"(trace) : : "r11");
    return trace != 0;
}

/* For a signal handler: an emulator may not align its frame as the kernel does. */
#define ARCH_REALIGNS_STACK __attribute__((force_align_arg_pointer))

/* Slow in a virtual machine. */
static inline bool arch_has_protection_keys(void)
{
    unsigned a, b, c, d;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (c & bit_OSPKE);
}

/* Sets what protection keys deny this thread, 0 for nothing, and returns what they denied. */
static inline uint32_t arch_swap_key_denials(uint32_t denials)
{
    uint32_t previous;
    __asm__ volatile("rdpkru" : "=a"(previous) : "c"(0) : "rdx");
    __asm__ volatile("wrpkru" : : "a"(denials), "c"(0), "d"(0) : "memory");
    return previous;
}
