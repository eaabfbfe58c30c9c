/* See os/arch/context.h. */
#include <cet.h>
#include <sys/syscall.h>

    .text
    .globl arch_clone
    .hidden arch_clone
    .type arch_clone, @function
arch_clone:
    .cfi_startproc
    _CET_ENDBR
    mov %rcx, %r10
    mov $SYS_clone, %eax
    .cfi_endproc /* or an unwinder would take the new thread's stack for the caller's */
    syscall
    test %eax, %eax
    jz 1f
    ret
1:  .cfi_startproc
    .cfi_undefined rip
    xor %ebp, %ebp
    pop %rax
    pop %rdi
    call *%rax
    xor %edi, %edi
    mov $SYS_exit, %eax
    syscall
    .cfi_endproc
    .size arch_clone, . - arch_clone

    .section .note.GNU-stack, "", @progbits
