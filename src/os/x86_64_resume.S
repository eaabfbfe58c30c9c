/* Finishes a system call on the program's behalf, then returns to just after the program's own
 * instruction with every register as the kernel would have left it. RBX points to a struct
 * resume_frame. The stack is not touched: Go's may be full, and a leaf's red zone is in use. */
#include "os/x86_64_resume.h"

#include <asm/errno.h>
#include <cet.h>
#include <sys/syscall.h>

#define SIG_SETMASK 2

/* DW_CFA_expression: the caller's `register` is at RBX + `offset`, which is under 64. */
.macro saved_in_frame register, offset
    .cfi_escape 0x10, \register, 2, 0x73, \offset
.endm

.macro load_arguments offset
    mov \offset(%rbx), %rdi
    mov \offset + 8(%rbx), %rsi
    mov \offset + 16(%rbx), %rdx
    mov \offset + 24(%rbx), %r10
    mov \offset + 32(%rbx), %r8
    mov \offset + 40(%rbx), %r9
.endm

/* The way in, just before each system call: see arch_issue_call. */
.macro entry site
1:
    cmpq $0, (%rcx)
    je .Lhandler_ran
    .org 1b + RESUME_ENTRY_LENGTH, 0x90
\site:
.endm

    .text
    .globl arch_resume_wait, arch_resume_call
    .hidden arch_resume_wait, arch_resume_call
    .type resume_interrupted_call, @function
resume_interrupted_call:
    .cfi_startproc
    .cfi_def_cfa %rsp, 0
    saved_in_frame 3, RESUME_RBX
    saved_in_frame 16, RESUME_RETURN_ADDRESS
.Lhandler_ran:
    mov $-EINTR, %rax
    jmp .Ladd_progress

    entry arch_resume_wait
    syscall
    test %rax, %rax
    cmovz RESUME_TIMEOUT_RESULT(%rbx), %rax
    jle .Ladd_progress
    mov RESUME_NUMBER(%rbx), %rax
    load_arguments RESUME_ISSUED
    jmp arch_resume_call

    entry arch_resume_call
    syscall

.Ladd_progress:
    mov RESUME_DONE(%rbx), %r8
    test %rax, %rax
    jns 1f
    test %r8, %r8
    jnz .Lrestore_mask
1:  add %rax, %r8

.Lrestore_mask: /* the result is in R8 */
    cmpq $0, RESUME_RESTORES_MASK(%rbx)
    je .Lreturn
    mov $SYS_rt_sigprocmask, %eax
    mov $SIG_SETMASK, %edi
    lea RESUME_MASK(%rbx), %rsi
    xor %edx, %edx
    mov $8, %r10d
    syscall

.Lreturn:
    mov %r8, %rax
    load_arguments RESUME_ARGUMENTS
    mov %rbx, %rcx
    mov RESUME_RETURN_ADDRESS(%rbx), %r11
    .cfi_register %rip, %r11
    mov RESUME_RBX(%rbx), %rbx
    .cfi_restore %rbx
    movq $0, RESUME_IN_USE(%rcx)
    notrack jmp *%r11
    .cfi_endproc
    .size resume_interrupted_call, . - resume_interrupted_call

    .section .note.GNU-stack, "", @progbits
