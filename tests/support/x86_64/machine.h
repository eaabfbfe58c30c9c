/* What tests need in assembly, or must know about x86-64. */
#pragma once

#include <stdint.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

/* A multiple of every kernel's page size. */
enum { LARGEST_PAGE = 4096 };
/* That the kernel accepts. */
enum { LEAST_SIGNAL_STACK = 2048 };
/* Enough for a thread that does little, and glibc accepts it. */
enum { SMALL_THREAD_STACK = 96 * 1024 };

#define HAS_WIDE_VECTORS (__builtin_cpu_supports("avx2") != 0)
#define FOREIGN_ELF_MACHINE "\\267" /* for printf */

#define WITH_OLD_CALLS(...) __VA_ARGS__
#define CALL_OF_POLL SYS_poll
#define FORK_CALL SYS_fork

/* Like syscall(), but from an instruction in the program, with errors as -errno. The code before it
 * shows the number. */
#define RAW_CALL(number, a, b, c, d, e, f)                                                  \
    ({                                                                                      \
        long values[] = {(long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f)}; \
        long raw_result;                                                                    \
        __asm__ volatile("mov %1, %%eax\n"                                                  \
                         "mov (%2), %%rdi; mov 8(%2), %%rsi; mov 16(%2), %%rdx\n"           \
                         "mov 24(%2), %%r10; mov 32(%2), %%r8; mov 40(%2), %%r9\n"          \
                         "syscall"                                                          \
                         : "=&a"(raw_result)                                                \
                         : "i"(number), "b"(values)                                         \
                         : "rdi", "rsi", "rdx", "r10", "r8", "r9", "rcx", "r11", "memory"); \
        raw_result;                                                                         \
    })

/* For a handler that ran as a call returned: makes that instruction the next, with this number and
 * with zeros for the first two arguments. */
static inline void rewind_to_call(ucontext_t *context, long number)
{
    greg_t *registers = context->uc_mcontext.gregs;
    registers[REG_RIP] -= 2;
    registers[REG_RAX] = number;
    registers[REG_RDI] = registers[REG_RSI] = 0;
}

/* Like RAW_CALL, from code that shows nothing. */
static inline long opaque_call(long number, const long arguments[6])
{
    __asm__ volatile("mov (%1), %%rdi; mov 8(%1), %%rsi; mov 16(%1), %%rdx\n"
                     "mov 24(%1), %%r10; mov 32(%1), %%r8; mov 40(%1), %%r9\n"
                     "nop; syscall"
                     : "+a"(number)
                     : "b"(arguments)
                     : "rdi", "rsi", "rdx", "r10", "r8", "r9", "rcx", "r11", "memory");
    return number;
}

static inline long opaque_poll(void *fds, long count, int milliseconds)
{
    return opaque_call(SYS_poll, (long[6]){(long)fds, count, milliseconds});
}

static inline long opaque_pause(void)
{
    return opaque_call(SYS_pause, (long[6]){0});
}

/* Polls for nothing. Returns 1 if that changed a register. */
static inline long poll_keeping_registers(long milliseconds)
{
    long result, timeout = milliseconds, kept = SYS_poll;
    __asm__ volatile("mov %%ebx, %%eax; syscall"
                     : "=&a"(result), "+d"(timeout), "+b"(kept)
                     : "D"(0L), "S"(0L)
                     : "rcx", "r11", "memory");
    return timeout == milliseconds && kept == SYS_poll ? result : 1;
}

/* Complements `word`, runs `store` with that in RAX, sets `standing`, spins without it until
 * `dismissed` is set, and gets it back by `load`. */
#define SPIN_HOLDING(word, standing, dismissed, store, load, ...)            \
    __asm__ volatile("not %%rax\n" store "\nxor %%eax, %%eax\nmovl $1, %1\n" \
                     "1: pause\ncmpl $0, %2\nje 1b\n" load                   \
                     : "+a"(word), "=m"(standing)                            \
                     : "m"(dismissed)                                        \
                     : "cc", "memory", __VA_ARGS__)

/* X(name, whether the processor has it, store, load, what those change) */
#define HOLDING_PLACES(X)                                                     \
    X(scratch_register, 1, "mov %%rax, %%r11", "mov %%r11, %%rax", "r11")     \
    X(red_zone, 1, "mov %%rax, -128(%%rsp)", "mov -128(%%rsp), %%rax", "r11") \
    X(mmx, 1, "movq %%rax, %%mm3", "movq %%mm3, %%rax\nemms", "mm3")          \
    X(vector_register, 1, "movq %%rax, %%xmm9", "movq %%xmm9, %%rax", "xmm9") \
    X(ymm, __builtin_cpu_supports("avx"),                                     \
      "vmovq %%rax, %%xmm9\nvperm2f128 $1, %%ymm9, %%ymm9, %%ymm9",           \
      "vextractf128 $1, %%ymm9, %%xmm9\nvmovq %%xmm9, %%rax", "xmm9")         \
    X(zmm, __builtin_cpu_supports("avx512f"), "vpbroadcastq %%rax, %%zmm31",  \
      "vmovq %%xmm31, %%rax", "r11")

/* uintptr_t call_holding(uintptr_t word, void (*body)(void)) calls `body` with the complement of
 * `word` in a register that setjmp would mangle, and returns that. */
#define CALL_HOLDING_CODE                                                                 \
    "call_holding: push %rbp\nmov %rdi, %rbp\nnot %rbp\ncall *%rsi\nmov %rbp, %rax\npop " \
    "%rbp\nret\n"

/* void call_on_stack(char *top, void (*body)(void)), as coroutine libraries do it. */
#define CALL_ON_STACK_CODE                                                                       \
    "call_on_stack: push %rbx\nmov %rsp, %rbx\nmov %rdi, %rsp\ncall *%rsi\nmov %rbx, %rsp\npop " \
    "%rbx\nret\n"

/* void call_with_frame_pointer(void (*function)(void), uintptr_t value): its tables say that it has
 * a frame pointer, but it calls with `value` in that register. */
#define CALL_WITH_FRAME_POINTER_CODE                            \
    "call_with_frame_pointer:\n.cfi_startproc\n"                \
    "push %rbp\n.cfi_def_cfa %rbp, 16\n.cfi_offset %rbp, -16\n" \
    "mov %rsi, %rbp\ncall *%rdi\npop %rbp\nret\n.cfi_endproc\n"

/* The bytes of a function that calls its argument. */
#define CALLER_BYTES "\x50\xff\xd7\x58\xc3"

/* Nothing in libc or cgc touches that register, as in a runtime with its own conventions. */
#define LEAVE_IN_VECTOR_REGISTER(word) __asm__ volatile("movq %0, %%xmm14" : : "r"(word))
#define STORE_VECTOR_REGISTER(place) __asm__ volatile("movq %%xmm14, %0" : "=m"(place))

/* These two wait with the complement of `inverted` in this register. */
#define WAITING_REGISTER "r13"

#define PAUSE_HOLDING(inverted, flag)                                                           \
    __asm__ volatile("mov %1, %%r13; not %%r13; movb $1, %0; 0: mov %2, %%eax; syscall; jmp 0b" \
                     : "=m"(flag)                                                               \
                     : "r"(inverted), "i"(SYS_pause)                                            \
                     : "r13", "rax", "rcx", "r11", "memory")

#define WRITE_AND_READ_HOLDING(word, output, input, byte)                               \
    __asm__ volatile("mov %[inverted], %%r13; not %%r13; mov %[write], %%eax; syscall;" \
                     "mov %[from], %%rdi; mov %[read], %%eax; syscall"                  \
                     : "+D"(output)                                                     \
                     : "S"(&(byte)), "d"(1), [from] "r"(input), [inverted] "m"(word),   \
                       [write] "i"(SYS_write), [read] "i"(SYS_read)                     \
                     : "r13", "rax", "rcx", "r11", "memory")
