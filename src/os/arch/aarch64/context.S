/* The functions of os/arch/context.h that C cannot express. */
#include "assembly.inc"

#include <sys/syscall.h>

#define SAVED 160

.macro save first, second, offset
    stp \first, \second, [sp, \offset]
    .cfi_offset \first, \offset - SAVED
    .cfi_offset \second, \offset + 8 - SAVED
.endm

.macro restore first, second, offset
    ldp \first, \second, [sp, \offset]
    .cfi_restore \first
    .cfi_restore \second
.endm

.macro each_pair action
    \action d8, d9, 0
    \action d10, d11, 16
    \action d12, d13, 32
    \action d14, d15, 48
    \action x19, x20, 64
    \action x21, x22, 80
    \action x23, x24, 96
    \action x25, x26, 112
    \action x27, x28, 128
    \action x29, x30, 144
.endm

function arch_call_on_stack
    .cfi_startproc
    landing_pad
    sub sp, sp, SAVED
    .cfi_def_cfa_offset SAVED
    each_pair save
    add x29, sp, SAVED - 16
    .cfi_def_cfa x29, 16
    mov x3, x0
    mov x0, x1
    mov x1, sp
    mov sp, x2
    blr x3
    sub sp, x29, SAVED - 16
    .cfi_def_cfa sp, SAVED
    each_pair restore
    add sp, sp, SAVED
    .cfi_def_cfa_offset 0
    ret
    .cfi_endproc
    .size arch_call_on_stack, . - arch_call_on_stack

/* Unwinders and debuggers know these two instructions, if no table covers the one before. */
    nop
function arch_signal_return
    mov x8, SYS_rt_sigreturn
    svc 0
    .size arch_signal_return, . - arch_signal_return
