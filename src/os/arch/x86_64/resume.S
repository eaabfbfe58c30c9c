/* Finishes a system call on the program's behalf, then returns to just after the program's own
 * instruction with every register as the kernel would have left it. RBX points to a struct
 * resume_frame. The stack is not touched: Go's may be full, and a leaf's red zone is in use. */
#include "os/arch/resume.h"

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

    .text
    .globl arch_resume_wait, arch_resume_call, arch_return_from_own_signal
    .hidden arch_resume_wait, arch_resume_call, arch_return_from_own_signal
    .type resume_interrupted_call, @function
resume_interrupted_call:
    .cfi_startproc
    .cfi_def_cfa %rsp, 0
    saved_in_frame 3, RESUME_DISPLACED
    saved_in_frame 16, RESUME_RETURN_ADDRESS
    nop /* some unwinders look up the byte before the program counter */
arch_resume_wait:
    syscall
    test %rax, %rax
    cmovz RESUME_TIMEOUT_RESULT(%rbx), %rax
    jle .Ladd_progress
    mov RESUME_NUMBER(%rbx), %rax
    load_arguments RESUME_ISSUED
arch_resume_call:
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
    mov RESUME_DISPLACED(%rbx), %rbx
    .cfi_restore %rbx
    movq $0, RESUME_STATE(%rcx)
    notrack jmp *%r11
    .cfi_endproc
    .size resume_interrupted_call, . - resume_interrupted_call

/* The stack pointer is at a ucontext_t. */
#define CONTEXT_REGISTERS 40
#define CONTEXT_RAX 144(%rsp)
#define CONTEXT_RCX 152(%rsp)
#define CONTEXT_RIP 168(%rsp)
#define SYSCALL_OPCODE 0x050f

    .cfi_startproc simple
    .cfi_signal_frame
    .cfi_escape 0x0f, 4, 0x77, 0xa0, 1, 0x06 /* the CFA is stored at RSP + 160 */
    .set .Lat, CONTEXT_REGISTERS
.irp register, 8, 9, 10, 11, 12, 13, 14, 15, 5, 4, 6, 3, 1, 0, 2, 7, 16
    .cfi_escape 0x10, \register, 3, 0x77, (.Lat & 0x7f) | 0x80, .Lat >> 7
    .set .Lat, .Lat + 8
.endr
    nop
    .type arch_return_from_own_signal, @function
arch_return_from_own_signal:
    mov CONTEXT_RIP, %rax
    lea arch_resume_wait(%rip), %rcx
    cmp %rcx, %rax
    je .Lend_call
    lea arch_resume_call(%rip), %rcx
    cmp %rcx, %rax
    je .Lend_call
    cmpq $-EINTR, CONTEXT_RAX
    jne .Lleave
    cmp CONTEXT_RCX, %rax
    jne .Lleave
    cmpw $SYSCALL_OPCODE, -2(%rax)
    jne .Lleave
    jmp .Lmark_ended
.Lend_call:
    addq $2, CONTEXT_RIP
    movq $-EINTR, CONTEXT_RAX
.Lmark_ended:
    movq $0, CONTEXT_RCX
.Lleave:
    mov $SYS_rt_sigreturn, %eax
    syscall
    .cfi_endproc
    .size arch_return_from_own_signal, . - arch_return_from_own_signal

    .section .note.GNU-stack, "", @progbits
