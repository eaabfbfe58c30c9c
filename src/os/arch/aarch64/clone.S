/* See os/arch/context.h. */
#include "assembly.inc"

#include <sys/syscall.h>

function arch_clone
    .cfi_startproc
    landing_pad
    mov x5, x3 /* the kernel takes the TLS before the word to clear */
    mov x3, x4
    mov x4, x5
    mov x8, SYS_clone
    .cfi_endproc /* or an unwinder would take the new thread's stack for the caller's */
    svc 0
    cbz x0, 1f
    ret
1:  .cfi_startproc
    .cfi_undefined x30
    mov x29, 0
    ldp x1, x0, [sp], 16
    blr x1
    dmb ish /* the word that tells of the thread's end is cleared by a plain store */
    mov x0, 0
    mov x8, SYS_exit
    svc 0
    .cfi_endproc
    .size arch_clone, . - arch_clone
