/* See os/arch/cpu.h. */
#pragma once

#include <emmintrin.h>

static inline long arch_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    register long r10 __asm__("r10") = d;
    register long r8 __asm__("r8") = e;
    register long r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
}

static inline void arch_spin_pause(void)
{
    _mm_pause();
}

static inline bool arch_fault_for_writing(uintptr_t address)
{
    __asm__ volatile("lock orb $0, %0" : "+m"(*(char *)address));
    return true;
}

static inline uint64_t arch_match_bytes(const uint8_t *bytes, uint8_t mask, uint8_t value)
{
    const __m128i *vectors = (const __m128i *)bytes;
    uint64_t matches = 0;
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        __m128i masked = _mm_and_si128(vectors[i], _mm_set1_epi8((char)mask));
        __m128i equal = _mm_cmpeq_epi8(masked, _mm_set1_epi8((char)value));
        matches |= (uint64_t)(unsigned)_mm_movemask_epi8(equal) << (16 * i);
    }
    return matches;
}

static inline void *arch_resolve_indirect(uintptr_t resolver)
{
    return ((void *(*)(void))resolver)();
}

#ifdef __CET__
#define ARCH_LANDING_PAD "endbr64\n"
#else
#define ARCH_LANDING_PAD ""
#endif

#define ARCH_FORWARDER(name, before)                                            \
    __asm__(".pushsection .text\n.weak " #name "\n.type " #name ", @function\n" \
            ".p2align 4\n" #name ": .cfi_startproc\n" ARCH_LANDING_PAD          \
            "push %rdx; push %rsi; push %rdi\n.cfi_adjust_cfa_offset 24\n"      \
            "mov %rsp, %rdi; call " #before "\n"                                \
            "pop %rdi; pop %rsi; pop %rdx\n.cfi_adjust_cfa_offset -24\n"        \
            "jmp *%rax\n.cfi_endproc\n.size " #name ", . - " #name "\n.popsection")
