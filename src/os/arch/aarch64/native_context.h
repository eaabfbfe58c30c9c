/* See os/arch/context.h. */
#pragma once

#include "os/readable.h"

#include <pthread.h>
#include <string.h>

enum { AARCH64_FRAME_POINTER = 29, AARCH64_LINK = 30 };

static inline bool arch_is_plain_signal_return(uintptr_t address)
{
    enum { CODE_SIZE = 8 };
    return readable_length(address, CODE_SIZE) == CODE_SIZE &&
           memcmp((const void *)address, (const void *)arch_signal_return, CODE_SIZE) == 0;
}

static inline uintptr_t arch_stack_pointer(const ucontext_t *context)
{
    return context->uc_mcontext.sp;
}

static inline uintptr_t arch_program_counter(const ucontext_t *context)
{
    return context->uc_mcontext.pc;
}

static inline struct range arch_general_registers(const ucontext_t *context)
{
    const mcontext_t *saved = &context->uc_mcontext;
    return (struct range){(uintptr_t)saved->regs, (uintptr_t)(&saved->pc + 1)};
}

/* Records follow the general registers. Those for SVE and SME that do not fit come after an "extra"
 * record and a terminator, with no other gap. */
static inline const struct _aarch64_ctx *aarch64_next_record(const struct _aarch64_ctx *record)
{
    if (record->magic == EXTRA_MAGIC)
        return (const struct _aarch64_ctx *)((const struct extra_context *)record)->datap;
    return (const struct _aarch64_ctx *)((const char *)record + record->size);
}

static inline const struct _aarch64_ctx *aarch64_first_record(const ucontext_t *context)
{
    return (const struct _aarch64_ctx *)context->uc_mcontext.__reserved;
}

/* The terminator if there is no such record. */
static inline const struct _aarch64_ctx *aarch64_find_record(const ucontext_t *context,
                                                             uint32_t magic)
{
    const struct _aarch64_ctx *record = aarch64_first_record(context);
    while (record->magic != 0 && record->magic != magic)
        record = aarch64_next_record(record);
    return record;
}

static inline struct range arch_vector_registers(const ucontext_t *context)
{
    return (struct range){(uintptr_t)aarch64_first_record(context),
                          (uintptr_t)aarch64_find_record(context, 0)};
}

/* The kernel puts this record first. */
static inline struct range arch_preserved_vector_registers(const ucontext_t *context)
{
    const struct fpsimd_context *saved = (const void *)aarch64_first_record(context);
    return (struct range){(uintptr_t)&saved->vregs[8], (uintptr_t)&saved->vregs[16]};
}

static inline struct arch_frame arch_interrupted_frame(const ucontext_t *context)
{
    const mcontext_t *saved = &context->uc_mcontext;
    uintptr_t at = saved->pc;
    if (arch_is_resume_site(at) || arch_is_resume_site(at - ARCH_SYSCALL_LENGTH))
        at = arch_resume_frame(context)->return_address - 1;
    return (struct arch_frame){at, saved->sp, saved->regs[AARCH64_FRAME_POINTER],
                               saved->regs[AARCH64_LINK]};
}

static inline struct arch_frame arch_suspended_frame(uintptr_t registers_end)
{
    const uintptr_t *words = (const uintptr_t *)registers_end;
    return (struct arch_frame){words[-1] - 1, registers_end, words[-2], 0};
}

/* Hint 7 is `xpaclri`, and does nothing on a processor that signs nothing. */
static inline uintptr_t arch_plain_return_address(uintptr_t saved)
{
    register uintptr_t link __asm__("x30") = saved;
    __asm__("hint 7" : "+r"(link));
    return link;
}

/* glibc 2.41 sets no return address: the coroutine starts in a stub that calls the function. */
static inline uintptr_t arch_coroutine_exit(void)
{
    enum { LONGEST_STUB = 4 };
    const uint32_t call_through_register = 0xd63f0000, register_field = 0x3e0;
    _Alignas(16) uintptr_t stack[16];
    ucontext_t context = {.uc_stack = {.ss_sp = stack, .ss_size = sizeof stack}};
    makecontext(&context, arch_signal_return, 0);
    const uint32_t *stub = (const uint32_t *)context.uc_mcontext.pc;
    uintptr_t exit = context.uc_mcontext.regs[AARCH64_LINK];
    for (size_t i = 0; exit == 0 && i < LONGEST_STUB; i++)
        exit = (stub[i] & ~register_field) == call_through_register ? (uintptr_t)&stub[i + 1] : 0;
    return exit;
}

static inline uintptr_t arch_thread_pointer(void)
{
    return (uintptr_t)__builtin_thread_pointer();
}

/* Its size depends on glibc's version, and pthread_self only subtracts that. Two more words, one of
 * which leads to the dynamic TLS, follow the thread pointer. */
static inline struct range arch_descriptor_of(uintptr_t thread_pointer)
{
    size_t size = arch_thread_pointer() - (uintptr_t)pthread_self();
    return (struct range){thread_pointer - size, thread_pointer + 2 * sizeof(uintptr_t)};
}

/* The first block of the values of pthread keys lies in the descriptor, and then comes its address.
 */
static inline bool arch_is_descriptor(const uintptr_t *words, uintptr_t address)
{
    enum { KEYS = 0x110, KEYS_SIZE = 32 * 16 };
    return words[(KEYS + KEYS_SIZE) / sizeof *words] == address + KEYS;
}

#define AARCH64_HAS_MEMORY_TAGS (UINT64_C(1) << 18) /* HWCAP2_MTE */
#define AARCH64_HAS_OVERLAYS (UINT64_C(1) << 63)    /* HWCAP2_POE: protection keys */

static inline bool arch_has_access_checks(void)
{
    return getauxval(AT_HWCAP2) & (AARCH64_HAS_MEMORY_TAGS | AARCH64_HAS_OVERLAYS);
}

/* The low half has the bits that POR_EL0 lacks for its eight keys, and the bit above it is the
 * opposite of TCO. Older assemblers know neither register by name. */
static inline uint64_t arch_swap_access_checks(uint64_t denials)
{
    const uint64_t every_right = 0x77777777, checks_tags = UINT64_C(1) << 32, override = 1 << 25;
    uint64_t features = getauxval(AT_HWCAP2), previous = 0, value;
    if (features & AARCH64_HAS_MEMORY_TAGS) {
        __asm__ volatile("mrs %0, s3_3_c4_c2_7" : "=r"(value));
        previous |= value & override ? 0 : checks_tags;
        value = denials & checks_tags ? 0 : override;
        __asm__ volatile("msr s3_3_c4_c2_7, %0" : : "r"(value) : "memory");
    }
    if (features & AARCH64_HAS_OVERLAYS) {
        __asm__ volatile("mrs %0, s3_3_c10_c2_4" : "=r"(value));
        previous |= ~value & every_right;
        value = ~denials & every_right;
        __asm__ volatile("msr s3_3_c10_c2_4, %0\nisb" : : "r"(value) : "memory");
    }
    return previous;
}
