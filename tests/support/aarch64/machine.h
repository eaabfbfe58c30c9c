/* What tests need in assembly, or must know about aarch64. x86_64/machine.h explains each part. */
#pragma once

#include <signal.h>
#include <stdint.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

enum { LARGEST_PAGE = 64 * 1024, LEAST_SIGNAL_STACK = 5120, SMALL_THREAD_STACK = 128 * 1024 };

#define HAS_WIDE_VECTORS 1
#define FOREIGN_ELF_MACHINE "\\076"

#define WITH_OLD_CALLS(...)
#define CALL_OF_POLL SYS_ppoll
#define FORK_CALL SYS_clone, SIGCHLD, 0L

/* The code before it shows the first argument. */
#define RAW_CALL(number, a, b, c, d, e, f)                                                  \
    ({                                                                                      \
        long values[] = {(long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f)}; \
        long raw_result;                                                                    \
        __asm__ volatile("ldp x9, x1, [%2]; ldp x2, x3, [%2, 16]; ldp x4, x5, [%2, 32]\n"   \
                         "mov x0, x9; mov x8, %1; svc 0; mov %0, x0"                        \
                         : "=r"(raw_result)                                                 \
                         : "i"(number), "r"(values)                                         \
                         : "x0", "x1", "x2", "x3", "x4", "x5", "x8", "x9", "memory");       \
        raw_result;                                                                         \
    })

static inline void rewind_to_call(ucontext_t *context, long number)
{
    mcontext_t *registers = &context->uc_mcontext;
    registers->pc -= 4;
    registers->regs[8] = (uint64_t)number;
    registers->regs[0] = registers->regs[1] = 0;
}

static inline long opaque_call(long number, const long arguments[6])
{
    long result;
    __asm__ volatile("ldp x0, x1, [%2]; ldp x2, x3, [%2, 16]; ldp x4, x5, [%2, 32]\n"
                     "mov x8, %1; svc 0; mov %0, x0"
                     : "=r"(result)
                     : "r"(number), "r"(arguments)
                     : "x0", "x1", "x2", "x3", "x4", "x5", "x8", "memory");
    return result;
}

static inline long opaque_poll(void *fds, long count, int milliseconds)
{
    struct timespec time = {milliseconds / 1000, milliseconds % 1000 * 1000000L};
    return opaque_call(SYS_ppoll, (long[6]){(long)fds, count, milliseconds < 0 ? 0 : (long)&time});
}

static inline long opaque_pause(void)
{
    return opaque_call(SYS_ppoll, (long[6]){0});
}

/* tests/machine/aarch64 checks every register. */
static inline long poll_keeping_registers(long milliseconds)
{
    struct timespec time = {0, milliseconds * 1000000};
    register long result __asm__("x0"), number __asm__("x8") = SYS_ppoll;
    register struct timespec *timeout __asm__("x2") = &time;
    __asm__ volatile("mov x0, 0; mov x1, 0; mov x3, 0; svc 0"
                     : "=r"(result), "+r"(timeout), "+r"(number)
                     :
                     : "x1", "x3", "memory");
    return timeout == &time && number == SYS_ppoll ? result : 1;
}

/* `store` and `load` have the word in X9. */
#define SPIN_HOLDING(word, standing, dismissed, store, load, ...)       \
    __asm__ volatile("mvn x9, %0\n" store "\nmov w9, 1\nstlr w9, %1\n"  \
                     "1: ldar w9, %2\ncbz w9, 1b\n" load "\nmov %0, x9" \
                     : "+r"(word), "=Q"(standing)                       \
                     : "Q"(dismissed)                                   \
                     : "x9", "cc", "memory", __VA_ARGS__)

/* With SVE, the word is in the vector's last lane alone. */
#define HOLDING_PLACES(X)                                                    \
    X(scratch_register, 1, "mov x17, x9", "mov x9, x17", "x17")              \
    X(link_register, 1, "mov x30, x9", "mov x9, x30", "x30")                 \
    X(vector_register, 1, "mov v29.d[1], x9", "mov x9, v29.d[1]", "v29")     \
    X(sve, getauxval(AT_HWCAP) & HWCAP_SVE,                                  \
      ".arch_extension sve\ndup z31.d, 0\ninsr z31.d, x9\nrev z31.d, z31.d", \
      "rev z31.d, z31.d\nfmov x9, d31", "v31")

/* A call preserves the low half of V15 too. With tables, so that the dead frames are known. */
#define CALL_HOLDING_CODE                                                                       \
    "call_holding:\n.cfi_startproc\nstp x29, x30, [sp, -32]!\n.cfi_def_cfa_offset 32\n"         \
    ".cfi_offset x29, -32\n.cfi_offset x30, -24\nstr d15, [sp, 16]\nmvn x0, x0\nfmov d15, x0\n" \
    "mov x0, 0\nblr x1\nfmov x0, d15\nldr d15, [sp, 16]\nldp x29, x30, [sp], 32\nret\n"         \
    ".cfi_endproc\n"

#define CALL_ON_STACK_CODE                                                       \
    "call_on_stack: stp x19, x30, [sp, -16]!\nmov x19, sp\nmov sp, x0\nblr x1\n" \
    "mov sp, x19\nldp x19, x30, [sp], 16\nret\n"

#define CALL_WITH_FRAME_POINTER_CODE                                       \
    "call_with_frame_pointer:\n.cfi_startproc\nstp x29, x30, [sp, -16]!\n" \
    ".cfi_def_cfa x29, 16\n.cfi_offset x29, -16\n.cfi_offset x30, -8\n"    \
    "mov x29, x1\nblr x0\nldp x29, x30, [sp], 16\nret\n.cfi_endproc\n"

/* str x30, [sp, -16]!; blr x0; ldr x30, [sp], 16; ret */
#define CALLER_BYTES "\xfe\x0f\x1f\xf8\x00\x00\x3f\xd6\xfe\x07\x41\xf8\xc0\x03\x5f\xd6"

#define LEAVE_IN_VECTOR_REGISTER(word) __asm__ volatile("fmov d22, %0" : : "r"(word))
#define STORE_VECTOR_REGISTER(place) __asm__ volatile("str d22, %0" : "=m"(place))

#define WAITING_REGISTER "x23"

#define PAUSE_HOLDING(inverted, flag)                                                         \
    __asm__ volatile("mvn x23, %1; mov w0, 1; strb w0, %0\n"                                  \
                     "0: mov x0, 0; mov x1, 0; mov x2, 0; mov x3, 0; mov x8, %2; svc 0; b 0b" \
                     : "=Q"(flag)                                                             \
                     : "r"(inverted), "i"(SYS_ppoll)                                          \
                     : "x23", "x0", "x1", "x2", "x3", "x8", "memory")

#define WRITE_AND_READ_HOLDING(word, output, input, byte)                                 \
    __asm__ volatile("mvn x23, %[inverted]; mov x1, %[buffer]; mov x2, 1\n"               \
                     "mov x0, %[to]; mov x8, %[write]; svc 0\n"                           \
                     "mov x0, %[from]; mov x8, %[read]; svc 0"                            \
                     :                                                                    \
                     : [buffer] "r"(&(byte)), [to] "r"(output), [from] "r"(input),        \
                       [inverted] "r"(word), [write] "i"(SYS_write), [read] "i"(SYS_read) \
                     : "x23", "x0", "x1", "x2", "x8", "memory")
