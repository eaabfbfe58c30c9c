/* See os/wipe.h. */
#include <cet.h>

/* The slow paths use about this much themselves, so a small stack is in no new danger. */
#define WIPED_BYTES 768

    .text
    .globl arch_call_and_wipe
    .hidden arch_call_and_wipe
    .type arch_call_and_wipe, @function
arch_call_and_wipe:
    .cfi_startproc
    _CET_ENDBR
    push $0
    .cfi_adjust_cfa_offset 8
    call *%r8
.irp register, ecx, edx, esi, edi, r8d, r9d, r10d, r11d
    xor %\register, %\register
.endr
.irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    pxor %xmm\number, %xmm\number
.endr
    .set .Loffset, 16
.rept WIPED_BYTES / 16
    movups %xmm0, -.Loffset(%rsp)
    .set .Loffset, .Loffset + 16
.endr
    pop %rcx
    .cfi_adjust_cfa_offset -8
    ret
    .cfi_endproc
    .size arch_call_and_wipe, . - arch_call_and_wipe

    .section .note.GNU-stack, "", @progbits
