/* See os/wipe.h. */
#include "assembly.inc"

/* The slow paths use about this much themselves, so a small stack is in no new danger. */
#define WIPED_BYTES 1024

function arch_call_and_wipe
    .cfi_startproc
    landing_pad
    stp x29, x30, [sp, -16]!
    .cfi_def_cfa_offset 16
    .cfi_offset x29, -16
    .cfi_offset x30, -8
    mov x29, sp
    blr x4
    /* Not X18, in which a program may keep a shadow stack. */
.irp number, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17
    mov x\number, 0
.endr
.irp number, 0, 1, 2, 3, 4, 5, 6, 7, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
    movi v\number\().2d, 0
.endr
    /* There is no red zone, but a signal frame that lands here meanwhile is gone again. */
    .set .Loffset, 32
.rept WIPED_BYTES / 32
    stp q0, q0, [sp, -.Loffset]
    .set .Loffset, .Loffset + 32
.endr
    ldp x29, x30, [sp], 16
    .cfi_def_cfa_offset 0
    .cfi_restore x29
    .cfi_restore x30
    ret
    .cfi_endproc
    .size arch_call_and_wipe, . - arch_call_and_wipe
