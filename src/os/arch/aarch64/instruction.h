/* The few instructions that cgc reads, in the words of Arm's manual. */
#pragma once

#include "base/compiler.h"

#define INSTRUCTION_SVC UINT32_C(0xd4000001)
#define INSTRUCTION_NOP UINT32_C(0xd503201f)

/* As an operand, it is the stack pointer or zero. */
enum { REGISTER_31 = 31, INSTRUCTION_SIZE = 4 };

static inline uint32_t instruction_at(uintptr_t address)
{
    return *(const uint32_t *)address;
}

static inline uint32_t field(uint32_t code, unsigned lowest, unsigned width)
{
    return code >> lowest & ((UINT32_C(1) << width) - 1);
}

static inline int64_t signed_field(uint32_t code, unsigned lowest, unsigned width)
{
    return (int64_t)((uint64_t)code << (64 - lowest - width)) >> (64 - width);
}

static inline unsigned target_register(uint32_t code)
{
    return field(code, 0, 5);
}

static inline unsigned first_source(uint32_t code)
{
    return field(code, 5, 5);
}

static inline unsigned second_source(uint32_t code)
{
    return field(code, 16, 5);
}

/* A result in a W register has no upper half. */
static inline uint64_t to_width(uint32_t code, uint64_t value)
{
    return field(code, 31, 1) ? value : (uint32_t)value;
}

/* `mov`, from the second source. */
static inline bool is_move(uint32_t code)
{
    return (code & 0x7fe0ffe0) == 0x2a0003e0;
}

static inline bool is_sign_extension(uint32_t code)
{
    return (code & 0xfffffc00) == 0x93407c00;
}

/* `add` and `sub` with a constant, and their forms that set the flags, such as `cmp`. */
static inline bool is_addition(uint32_t code)
{
    return (code & 0x1f800000) == 0x11000000;
}

static inline uint64_t addition_operand(uint32_t code)
{
    return (uint64_t)field(code, 10, 12) << 12 * field(code, 22, 1);
}

static inline bool is_subtraction(uint32_t code)
{
    return field(code, 30, 1);
}

/* `movn`, `movz` and `movk`. */
static inline bool is_wide_move(uint32_t code)
{
    return (code & 0x1f800000) == 0x12800000 && field(code, 29, 2) != 1;
}

static inline bool wide_move_keeps(uint32_t code)
{
    return field(code, 29, 2) == 3;
}

static inline uint64_t wide_move_result(uint32_t code, uint64_t before)
{
    unsigned shift = 16 * field(code, 21, 2);
    uint64_t piece = (uint64_t)field(code, 5, 16) << shift;
    if (wide_move_keeps(code))
        return to_width(code, (before & ~(UINT64_C(0xffff) << shift)) | piece);
    return to_width(code, field(code, 29, 2) == 0 ? ~piece : piece);
}

/* `adrp`. */
static inline bool is_page_address(uint32_t code)
{
    return (code & 0x9f000000) == 0x90000000;
}

static inline uint64_t page_address_result(uint32_t code, uint64_t address)
{
    return align_down(address, 4096) + (signed_field(code, 5, 19) * 4 + field(code, 29, 2)) * 4096;
}

/* `ldr` of a W or X register, from the first source and a constant offset. */
static inline bool is_load(uint32_t code)
{
    return (code & 0xbfc00000) == 0xb9400000;
}

static inline size_t load_size(uint32_t code)
{
    return (size_t)1 << field(code, 30, 2);
}

static inline size_t load_offset(uint32_t code)
{
    return field(code, 10, 12) * load_size(code);
}

static inline bool is_call(uint32_t code)
{
    return (code & 0xfc000000) == 0x94000000;
}

static inline bool is_jump(uint32_t code)
{
    return (code & 0xfc000000) == 0x14000000;
}

/* `b.cond`. */
static inline bool is_branch_on_flags(uint32_t code)
{
    return (code & 0xff000000) == 0x54000000;
}

/* `cbz` and `cbnz`. */
static inline bool is_branch_on_zero(uint32_t code)
{
    return (code & 0x7e000000) == 0x34000000;
}

/* `tbz` and `tbnz`. */
static inline bool is_branch_on_bit(uint32_t code)
{
    return (code & 0x7e000000) == 0x36000000;
}

/* In bytes; 0 for anything but those five kinds. */
static inline int64_t branch_distance(uint32_t code)
{
    if (is_call(code) || is_jump(code))
        return signed_field(code, 0, 26) * INSTRUCTION_SIZE;
    if (is_branch_on_flags(code) || is_branch_on_zero(code))
        return signed_field(code, 5, 19) * INSTRUCTION_SIZE;
    return is_branch_on_bit(code) ? signed_field(code, 5, 14) * INSTRUCTION_SIZE : 0;
}
