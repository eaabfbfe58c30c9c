/* See os/arch/cpu.h. */
#pragma once

#include <sys/auxv.h>

/* The kernel discards all but the low 128 bits of SVE's registers, so a compiler that uses those
 * must hear that they are lost. */
#ifdef __ARM_FEATURE_SVE
#define ARCH_LOST_IN_SYSCALL                                                                       \
    "memory", "z0", "z1", "z2", "z3", "z4", "z5", "z6", "z7", "z8", "z9", "z10", "z11", "z12",     \
        "z13", "z14", "z15", "z16", "z17", "z18", "z19", "z20", "z21", "z22", "z23", "z24", "z25", \
        "z26", "z27", "z28", "z29", "z30", "z31", "p0", "p1", "p2", "p3", "p4", "p5", "p6", "p7",  \
        "p8", "p9", "p10", "p11", "p12", "p13", "p14", "p15"
#else
#define ARCH_LOST_IN_SYSCALL "memory"
#endif

static inline long arch_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    register long x8 __asm__("x8") = number;
    register long x0 __asm__("x0") = a;
    register long x1 __asm__("x1") = b;
    register long x2 __asm__("x2") = c;
    register long x3 __asm__("x3") = d;
    register long x4 __asm__("x4") = e;
    register long x5 __asm__("x5") = f;
    __asm__ volatile("svc 0"
                     : "+r"(x0)
                     : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
                     : ARCH_LOST_IN_SYSCALL);
    return x0;
}

/* Not `yield`, which takes no time on most processors. */
static inline void arch_spin_pause(void)
{
    __asm__ volatile("isb" ::: "memory");
}

/* An atomic operation faults as a read first, which maps the shared page of zeros. */
static inline bool arch_fault_for_writing(uintptr_t address)
{
    (void)address;
    return false;
}

/* Not <arm_neon.h>, which would treble the time that every file takes to compile. */
typedef uint8_t aarch64_bytes __attribute__((vector_size(16), may_alias));

static inline aarch64_bytes aarch64_add_pairs(aarch64_bytes low, aarch64_bytes high)
{
    aarch64_bytes sums;
    __asm__("addp %0.16b, %1.16b, %2.16b" : "=w"(sums) : "w"(low), "w"(high));
    return sums;
}

/* Each matching byte becomes its bit, and three rounds of pairwise sums join each eight. */
static inline uint64_t arch_match_bytes(const uint8_t *bytes, uint8_t mask, uint8_t value)
{
    typedef uint64_t words __attribute__((vector_size(16)));
    const aarch64_bytes *vectors = (const aarch64_bytes *)bytes;
    aarch64_bytes weights = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128}, bits[4];
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++)
        bits[i] = (aarch64_bytes)((vectors[i] & mask) == value) & weights;
    aarch64_bytes sums =
        aarch64_add_pairs(aarch64_add_pairs(bits[0], bits[1]), aarch64_add_pairs(bits[2], bits[3]));
    return ((words)aarch64_add_pairs(sums, sums))[0];
}

static inline void *arch_resolve_indirect(uintptr_t resolver)
{
    const uint64_t has_second_argument = UINT64_C(1) << 62;
    uint64_t features[3] = {sizeof features, getauxval(AT_HWCAP), getauxval(AT_HWCAP2)};
    return ((void *(*)(uint64_t, uint64_t *))resolver)(features[1] | has_second_argument, features);
}

/* A function's landing pad accepts a jump only through X16 or X17. Hint 34 is `bti c`. */
#define ARCH_FORWARDER(name, before)                                            \
    __asm__(".pushsection .text\n.weak " #name "\n.type " #name ", %function\n" \
            ".p2align 4\n" #name ": .cfi_startproc\nhint 34\n"                  \
            "stp x29, x30, [sp, -48]!\n.cfi_def_cfa_offset 48\n"                \
            ".cfi_offset x29, -48\n.cfi_offset x30, -40\nmov x29, sp\n"         \
            "stp x0, x1, [sp, 16]\nstp x2, xzr, [sp, 32]\n"                     \
            "add x0, sp, 16\nbl " #before "\nmov x16, x0\n"                     \
            "ldp x0, x1, [sp, 16]\nldr x2, [sp, 32]\nldp x29, x30, [sp], 48\n"  \
            ".cfi_def_cfa_offset 0\n.cfi_restore x29\n.cfi_restore x30\n"       \
            "br x16\n.cfi_endproc\n.size " #name ", . - " #name "\n.popsection")
