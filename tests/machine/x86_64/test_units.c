/* Reading code that this machine's libc may not have. */
#include "os/arch/resume.h"

#include <criterion/criterion.h>
#include <sys/syscall.h>

/* Laid out as in glibc 2.41. It is decoded, and never run. */
extern const char after_call_of_stub[], call_in_stub[], call_beside_stub[];
__asm__(".pushsection .text\n"
        "push %r8; mov 0x20(%rsp), %rsi; mov %rdx, %r8; mov %rdi, %rdx; mov %r11, %rdi; call 1f\n"
        "after_call_of_stub: ret\n"
        "mov 0x10(%rsp), %rax\n"
        "call_beside_stub: syscall; ret\n"
        "1: mov %rdi, %r11; mov %rsi, %rax; mov %rdx, %rdi; mov %rcx, %rsi; mov %r8, %rdx\n"
        "mov %r9, %r10; mov 8(%rsp), %r8; mov 16(%rsp), %r9; mov %r11, 8(%rsp)\n"
        "call_in_stub: syscall; ret\n"
        ".popsection");

static long number_at(const char *instruction, const uintptr_t *stack)
{
    struct call_site site = {(uintptr_t)instruction, .stack_pointer = (uintptr_t)stack};
    return arch_decode_call_number(&site, &(ucontext_t){0});
}

Test(cancellable_stub, has_its_number_in_the_callers_frame)
{
    uintptr_t stack[] = {(uintptr_t)after_call_of_stub, 0, SYS_poll, 0, 0, SYS_recvfrom};
    cr_assert_eq(number_at(call_in_stub, stack), SYS_recvfrom);
    cr_assert_eq(number_at(call_beside_stub, stack), SYS_poll);
    stack[0] = (uintptr_t)call_in_stub;
    cr_assert_eq(number_at(call_in_stub, stack), -1);
}

Test(cancellable_stub, shows_a_pending_cancellation)
{
    static volatile int flags;
    volatile uintptr_t stack[] = {(uintptr_t)after_call_of_stub, (uintptr_t)&flags};
    cr_assert_not(arch_call_is_cancelled((uintptr_t)call_in_stub, (uintptr_t)stack));
    flags = 8;
    cr_assert(arch_call_is_cancelled((uintptr_t)call_in_stub, (uintptr_t)stack));
    cr_assert_not(arch_call_is_cancelled((uintptr_t)call_beside_stub, (uintptr_t)stack));
}
