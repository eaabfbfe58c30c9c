/* Finishes a system call on the program's behalf, then returns to just after the program's own
 * instruction with every register as the kernel would have left it. X19 points to a struct
 * resume_frame. The stack is not touched: Go's may be full.
 *
 * A jump needs a register, and the program may be using them all. So the way back is a return from
 * a signal that never came, whose frame is part of the resume frame. */
#include "os/arch/aarch64/layout.h"
#include "os/arch/resume.h"

#include "assembly.inc"

#include <sys/syscall.h>

#define SIG_SETMASK 2

/* Libgcc needs a real register for the return address. X30 is in use if a leaf was interrupted,
 * while no clean-up code expects anything of X16. */
#define RETURN_COLUMN 16

/* DW_CFA_expression: the caller's `register` is at `base` + `offset`, which is under 8192. */
.macro saved_at register, base, offset
    .cfi_escape 0x10, \register, 3, 0x70 + \base, ((\offset) & 0x7f) | 0x80, (\offset) >> 7
.endm

    .globl arch_resume_wait, arch_resume_call
    .hidden arch_resume_wait, arch_resume_call
    .type resume_interrupted_call, %function
    .p2align 2
resume_interrupted_call:
    .cfi_startproc
    .cfi_return_column RETURN_COLUMN
    saved_at 19, 19, RESUME_DISPLACED
    saved_at RETURN_COLUMN, 19, RESUME_RETURN_ADDRESS
    nop /* some unwinders look up the instruction before the program counter */
arch_resume_wait:
    svc 0
    nop /* for arch_end_call to step over */
    tbnz x0, 63, .Lfinish
    cbnz x0, .Lissue
    ldr x0, [x19, RESUME_TIMEOUT_RESULT]
    b .Lfinish
.Lissue:
    ldr x8, [x19, RESUME_NUMBER]
    ldp x0, x1, [x19, RESUME_ISSUED]
    ldp x2, x3, [x19, RESUME_ISSUED + 16]
    ldp x4, x5, [x19, RESUME_ISSUED + 32]
arch_resume_call:
    svc 0
    nop

.Lfinish: /* no handler may run on the frame's little stack */
    add x4, x19, RESUME_CONTEXT
    str x0, [x4, CONTEXT_REGISTERS]
    mov x0, SIG_SETMASK
    adr x1, .Levery_signal
    add x2, x4, CONTEXT_MASK
    mov x3, 8
    mov x8, SYS_rt_sigprocmask
    svc 0
.irp number, 6, 7, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30
    str x\number, [x4, CONTEXT_REGISTERS + 8 * \number]
.endr
.irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, \
        24, 25, 26, 27, 28, 29, 30, 31
    str q\number, [x4, CONTEXT_VECTORS + 16 * \number]
.endr
    mrs x0, fpsr
    str w0, [x4, CONTEXT_STATUS]
    mrs x0, fpcr
    str w0, [x4, CONTEXT_STATUS + 4]
    mov x0, sp
    str x0, [x4, CONTEXT_SP]
    .cfi_undefined RETURN_COLUMN
    sub sp, x4, DETAILS_SIZE
    mov x0, x19
    bl aarch64_complete_return
    mov x8, SYS_rt_sigreturn
    svc 0
    .cfi_endproc
    .p2align 3
.Levery_signal:
    .quad -1
    .size resume_interrupted_call, . - resume_interrupted_call

/* The stack pointer is at a signal frame. */
#define SAVED(offset) (DETAILS_SIZE + (offset))

    .cfi_startproc simple
    .cfi_signal_frame
    .cfi_return_column RETURN_COLUMN
    /* DW_CFA_def_cfa_expression, with DW_OP_breg31 and DW_OP_deref */
    .cfi_escape 0x0f, 4, 0x8f, (SAVED(CONTEXT_SP) & 0x7f) | 0x80, SAVED(CONTEXT_SP) >> 7, 0x06
.irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 17, 18, 19, 20, 21, 22, 23, 24, \
        25, 26, 27, 28, 29, 30
    saved_at \number, 31, (SAVED(CONTEXT_REGISTERS) + 8 * \number)
.endr
.irp number, 8, 9, 10, 11, 12, 13, 14, 15
    saved_at (64 + \number), 31, (SAVED(CONTEXT_VECTORS) + 16 * \number)
.endr
    saved_at RETURN_COLUMN, 31, SAVED(CONTEXT_PC)
    nop
function arch_return_from_own_signal
    add x0, sp, DETAILS_SIZE
    bl aarch64_mark_own_interruption
    mov x8, SYS_rt_sigreturn
    svc 0
    .cfi_endproc
    .size arch_return_from_own_signal, . - arch_return_from_own_signal
