/* What every assembly file here starts with. */

.macro function name
    .globl \name
    .hidden \name
    .type \name, %function
    .p2align 2
\name:
.endm

.macro landing_pad
    hint 34 /* bti c */
.endm

    .section .note.GNU-stack, "", %progbits

/* The linker turns branch target checks on only if every object says that it is ready for them. */
#ifdef __ARM_FEATURE_BTI_DEFAULT
    .section .note.gnu.property, "a"
    .p2align 3
    .word 4, 16, 5 /* the sizes of the name and the data, and NT_GNU_PROPERTY_TYPE_0 */
    .asciz "GNU"
    .word 0xc0000000, 4, 3, 0 /* GNU_PROPERTY_AARCH64_FEATURE_1_AND: BTI and PAC */
#endif

    .text
