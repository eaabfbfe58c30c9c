/* The functions of os/arch/context.h that C cannot express. */
#include <cet.h>
#include <sys/syscall.h>

.macro function name
    .globl \name
    .hidden \name
    .type \name, @function
\name:
.endm

    .text
function arch_call_on_stack
    .cfi_startproc
    _CET_ENDBR
.irp register, rbp, rbx, r12, r13, r14, r15
    push %\register
    .cfi_adjust_cfa_offset 8
    .cfi_rel_offset %\register, 0
.endr
    mov %rsp, %rbp
    .cfi_def_cfa_register %rbp
    mov %rdx, %rsp
    mov %rdi, %rax
    mov %rsi, %rdi
    mov %rbp, %rsi
    call *%rax
    mov %rbp, %rsp
    .cfi_def_cfa_register %rsp
.irp register, r15, r14, r13, r12, rbx, rbp
    pop %\register
    .cfi_adjust_cfa_offset -8
    .cfi_restore %\register
.endr
    ret
    .cfi_endproc
    .size arch_call_on_stack, . - arch_call_on_stack

/* The stack pointer is at a ucontext_t, whose registers start at byte 40. */
#define RSP_PLUS(offset) 0x77, ((offset) & 0x7f) | 0x80, (offset) >> 7 /* DW_OP_breg7 */

    .cfi_startproc simple
    .cfi_signal_frame
    .cfi_escape 0x0f, 4, RSP_PLUS(160), 0x06 /* DW_CFA_def_cfa_expression, with DW_OP_deref */
    .set .Loffset, 40
.irp dwarf_number, 8, 9, 10, 11, 12, 13, 14, 15, 5, 4, 6, 3, 1, 0, 2, 7, 16
    .cfi_escape 0x10, \dwarf_number, 3, RSP_PLUS(.Loffset) /* DW_CFA_expression */
    .set .Loffset, .Loffset + 8
.endr
    nop /* unwinders look up the byte before a return address */
function arch_signal_return
    movq $SYS_rt_sigreturn, %rax /* those without tables know this very encoding */
    syscall
    .cfi_endproc
    .size arch_signal_return, . - arch_signal_return

    .section .note.GNU-stack, "", @progbits
