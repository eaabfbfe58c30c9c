/* What the allocator needs from the processor. Signal frames and stacks: x86_64_context.h. */
#pragma once

#include "base/compiler.h"

#include <emmintrin.h>

enum { ARCH_ADDRESS_BITS = 47, ARCH_CACHE_LINE = 64, ARCH_BYTE_GROUP = 64 };
#define ARCH_HUGE_PAGE (2 * MIB)
#define ARCH_VDSO_CLOCK "__vdso_clock_gettime"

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

/* Bit i says whether `(bytes[i] & mask) == value`, for an aligned group of 64 bytes. */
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
