/* Stacks, registers, signal frames and threads. Safe in a signal handler. */
#pragma once

#include "os/arch/resume.h"
#include "os/syscall.h"

#include <signal.h>
#include <ucontext.h>

/* What rt_sigaction takes, which is not libc's struct sigaction. */
struct arch_signal_action {
    void (*handler)(int signal, siginfo_t *details, void *context);
    uint64_t flags;
    void (*restorer)(void);
    uint64_t mask;
};

/* Where a signal handler returns to. */
void arch_signal_return(void);

/* Whether the code at `address`, which may be anything, is the same as that. */
static inline bool arch_is_plain_signal_return(uintptr_t address);

/* Pushes the registers that a call preserves, and calls `body` with their address on the stack
 * that ends at `top`. setjmp would not do: it mangles some of them. */
void arch_call_on_stack(void (*body)(void *context, uintptr_t registers), void *context, void *top);

/* Starts a thread, which pops a function and its argument from `stack`, calls it, and exits. Unlike
 * libc's clone, this sets no errno. */
long arch_clone(unsigned long flags, void *stack, _Atomic int *id, _Atomic int *cleared, void *tls);

static inline uintptr_t arch_stack_pointer(const ucontext_t *context);
static inline uintptr_t arch_program_counter(const ucontext_t *context);
static inline struct range arch_general_registers(const ucontext_t *context);
static inline struct range arch_vector_registers(const ucontext_t *context);

/* The part of those in which a caller may have left values across a call. */
static inline struct range arch_preserved_vector_registers(const ucontext_t *context);

/* What a report calls the register that `context` saved at `address`; NULL if it saved none. */
const char *arch_register_saved_at(const ucontext_t *context, uintptr_t address);

/* What unwinding starts from. */
struct arch_frame {
    uintptr_t instruction, stack_pointer, frame_pointer;
    uintptr_t link; /* the link register of an interrupted frame; else 0 */
};

/* Reads no more of `context` than ends with its general registers. */
static inline struct arch_frame arch_interrupted_frame(const ucontext_t *context);

/* That of the caller of arch_call_on_stack, given the end of the saved registers. */
static inline struct arch_frame arch_suspended_frame(uintptr_t registers_end);

/* A saved return address, without any signature. */
static inline uintptr_t arch_plain_return_address(uintptr_t saved);

/* The return address that makecontext gives a coroutine's function; 0 if it is not known. */
static inline uintptr_t arch_coroutine_exit(void);

/* Also on a thread from a raw clone, where it may point to nothing. */
static inline uintptr_t arch_thread_pointer(void);

/* Where glibc keeps that thread's descriptor, with the values of its pthread keys. */
static inline struct range arch_descriptor_of(uintptr_t thread_pointer);

/* Whether these words, of which there are at least 1 KiB, start such a descriptor. */
static inline bool arch_is_descriptor(const uintptr_t *words, uintptr_t address);

/* Whether protection keys or memory tags can deny a thread readable memory. May be slow. */
static inline bool arch_has_access_checks(void);

/* Sets what those deny this thread, 0 for nothing, and returns what they denied. */
static inline uint64_t arch_swap_access_checks(uint64_t denials);

#include "native_context.h"
