/* Reads a system call's number from the code that loaded it. Runs in the stop signal's handler.
 *
 * It knows only the instructions with which compilers load registers, and believes a load of RAX
 * only if nothing but such instructions lies between it and the system call. */
#include "os/x86_64_resume.h"

#include <string.h>

enum { RAX = 0, RCX = 1, R11 = 11, NO_REGISTER = 16 };
enum { REX_B = 1, REX_R = 4, REX_W = 8 };
enum {
    XOR = 0x31,
    XOR_INTO = 0x33,
    EXTEND_INTO = 0x63,
    MOVE = 0x89,
    MOVE_INTO = 0x8b,
    ADDRESS_INTO = 0x8d,
    CONSTANT_INTO = 0xb8, /* plus a register */
    MOVE_CONSTANT = 0xc7,
};

/* One instruction. With no source and no constant, what it loads is unknown. */
struct load {
    size_t length; /* 0 for any other instruction */
    int target, source;
    long constant; /* or -1 */
};

static bool is_rex(uint8_t byte)
{
    return (byte & 0xf0) == 0x40;
}

static long read_constant(const uint8_t *code)
{
    int32_t constant;
    memcpy(&constant, code, sizeof constant);
    return constant;
}

/* Of a ModRM byte and the addressing bytes after it. */
static size_t operand_length(const uint8_t *code)
{
    unsigned mode = code[0] >> 6;
    if (mode == 3)
        return 1;
    bool indexed = (code[0] & 7) == 4;
    bool no_base = mode == 0 && (code[indexed] & 7) == 5;
    size_t displacement = mode == 2 || no_base ? 4 : mode;
    return 1 + indexed + displacement;
}

static struct load decode_load(const uint8_t *start)
{
    const uint8_t *code = start;
    uint8_t rex = is_rex(*code) ? *code++ : 0, opcode = *code++;
    size_t length = (size_t)(code - start);
    int high = rex & REX_B ? 8 : 0;
    if ((opcode & ~7) == CONSTANT_INTO)
        return (struct load){length + (rex & REX_W ? 8 : 4), high + (opcode & 7), NO_REGISTER,
                             read_constant(code)};
    length += operand_length(code);
    int first = (rex & REX_R ? 8 : 0) + (*code >> 3 & 7);
    int second = *code >> 6 == 3 ? high + (*code & 7) : NO_REGISTER;
    long zero_if_same = first == second ? 0 : -1;
    switch (opcode) {
    case XOR:
        return (struct load){length, second, NO_REGISTER, zero_if_same};
    case XOR_INTO:
        return (struct load){length, first, NO_REGISTER, zero_if_same};
    case MOVE:
        return (struct load){length, second, first, -1};
    case MOVE_INTO:
    case EXTEND_INTO:
        return (struct load){length, first, second, -1};
    case ADDRESS_INTO:
        return (struct load){length, first, NO_REGISTER, -1};
    case MOVE_CONSTANT:
        return (struct load){length + 4, second, NO_REGISTER, read_constant(start + length)};
    default:
        return (struct load){0};
    }
}

/* Whether only loads lie from `code` to `end`, and none of RAX or `kept`. */
static bool only_other_loads(const uint8_t *code, const uint8_t *end, int kept)
{
    while (code < end) {
        struct load load = decode_load(code);
        if (load.length == 0 || load.target == RAX || (load.target == kept && kept != NO_REGISTER))
            return false;
        code += load.length;
    }
    return code == end;
}

static long loaded_value(struct load load, const ucontext_t *context)
{
    static const int places[] = {REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP,
                                 REG_RSI, REG_RDI, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                 REG_R12, REG_R13, REG_R14, REG_R15};
    if (load.source == NO_REGISTER)
        return load.constant;
    bool overwritten = load.source == RAX || load.source == RCX || load.source == R11;
    return overwritten ? -1 : (int32_t)context->uc_mcontext.gregs[places[load.source]];
}

long arch_decode_call_number(const ucontext_t *context, size_t readable)
{
    enum { REACH = 48, LONGEST_LOAD = 12 };
    uint8_t copy[REACH + LONGEST_LOAD] = {0};
    const uint8_t *instruction =
        (const uint8_t *)context->uc_mcontext.gregs[REG_RIP] - ARCH_SYSCALL_LENGTH;
    size_t size = min_size(readable, REACH);
    memcpy(copy, instruction - size, size);
    for (const uint8_t *end = copy + size, *code = end - 1; code > copy; code--) {
        /* After what may be a prefix, the same bytes would name another register. */
        if (is_rex(code[-1]) && !is_rex(*code))
            continue;
        struct load load = decode_load(code);
        if (load.length != 0 && load.target == RAX &&
            only_other_loads(code + load.length, end, load.source))
            return loaded_value(load, context);
    }
    return -1;
}
