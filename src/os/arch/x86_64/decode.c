/* Reads a system call's number from the code that loaded it. Runs in the stop signal's handler.
 *
 * It knows only the instructions with which compilers load registers, and believes a load of RAX
 * only if nothing but such instructions lies between it and the system call.
 *
 * From 2.41, glibc makes every cancellable call from one stub, whose caller has the number. */
#include "os/arch/resume.h"

#include "os/readable.h"

#include <string.h>

enum { RAX = 0, RCX = 1, RSP = 4, RSI = 6, R11 = 11, NO_REGISTER = 16 };
enum { REX_B = 1, REX_X = 2, REX_R = 4, REX_W = 8 };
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

enum { REACH = 48, CALL_OPCODE = 0xe8, CALL_LENGTH = 5 };

/* One instruction. With no source, slot or constant, what it loads is unknown. */
struct load {
    size_t length; /* 0 for any other instruction */
    int target, source;
    long constant; /* or -1 */
    size_t slot;   /* the source's offset from the stack pointer, or 0 */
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

static size_t stack_slot(const uint8_t *operand, uint8_t rex)
{
    bool is_near_top = (operand[0] & 0xc7) == 0x44 && operand[1] == 0x24 && operand[2] < 0x80;
    return is_near_top && !(rex & (REX_B | REX_X)) ? operand[2] : 0;
}

static struct load decode_load(const uint8_t *start)
{
    const uint8_t *code = start;
    uint8_t rex = is_rex(*code) ? *code++ : 0, opcode = *code++;
    size_t length = (size_t)(code - start);
    int high = rex & REX_B ? 8 : 0;
    if ((opcode & ~7) == CONSTANT_INTO)
        return (struct load){length + (rex & REX_W ? 8 : 4), high + (opcode & 7), NO_REGISTER,
                             read_constant(code), 0};
    length += operand_length(code);
    int first = (rex & REX_R ? 8 : 0) + (*code >> 3 & 7);
    int second = *code >> 6 == 3 ? high + (*code & 7) : NO_REGISTER;
    long zero_if_same = first == second ? 0 : -1;
    switch (opcode) {
    case XOR:
        return (struct load){length, second, NO_REGISTER, zero_if_same, 0};
    case XOR_INTO:
        return (struct load){length, first, NO_REGISTER, zero_if_same, 0};
    case MOVE:
        return (struct load){length, second, first, -1, 0};
    case MOVE_INTO:
    case EXTEND_INTO:
        return (struct load){length, first, second, -1, stack_slot(code, rex)};
    case ADDRESS_INTO:
        return (struct load){length, first, NO_REGISTER, -1, 0};
    case MOVE_CONSTANT:
        return (struct load){length + 4, second, NO_REGISTER, read_constant(start + length), 0};
    default:
        return (struct load){0};
    }
}

/* Whether only loads lie from `code` to `end`, and none touches what `kept` read or wrote. */
static bool only_other_loads(const uint8_t *code, const uint8_t *end, struct load kept)
{
    while (code < end) {
        struct load load = decode_load(code);
        bool is_store = load.target == NO_REGISTER;
        if (load.length == 0 || load.target == kept.target || load.target == RSP ||
            (is_store ? kept.slot != 0 : load.target == kept.source))
            return false;
        code += load.length;
    }
    return code == end;
}

/* The last load of `target` before `instruction`. Its length is 0 if the code does not tell. */
static struct load find_load(uintptr_t instruction, int target)
{
    enum { LONGEST_LOAD = 12 };
    uint8_t copy[REACH + LONGEST_LOAD] = {0};
    size_t size = readable_before(instruction, REACH);
    memcpy(copy, (const uint8_t *)instruction - size, size);
    for (const uint8_t *end = copy + size, *code = end - 1; code > copy; code--) {
        /* After what may be a prefix, the same bytes would name another register. */
        if (is_rex(code[-1]) && !is_rex(*code))
            continue;
        struct load load = decode_load(code);
        if (load.length != 0 && load.target == target &&
            only_other_loads(code + load.length, end, load))
            return load;
    }
    return (struct load){.source = NO_REGISTER, .constant = -1};
}

/* 0 if it cannot be read. */
static uintptr_t stack_word(uintptr_t address)
{
    bool readable = address % sizeof address == 0 && address_is_readable(address);
    return readable ? *(const uintptr_t *)address : 0;
}

static long value_in_memory(struct load load, uintptr_t stack_pointer)
{
    uintptr_t slot = stack_pointer + load.slot;
    if (load.slot == 0)
        return load.constant;
    return slot % sizeof slot == 0 && address_is_readable(slot) ? *(const int32_t *)slot : -1;
}

static long value_in_register(int source, const ucontext_t *context)
{
    static const int places[] = {REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP,
                                 REG_RSI, REG_RDI, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                 REG_R12, REG_R13, REG_R14, REG_R15};
    bool overwritten = source == RAX || source == RCX || source == R11;
    return overwritten ? -1 : (int32_t)context->uc_mcontext.gregs[places[source]];
}

/* The stub takes the address of the thread's cancellation flags, the number, and the arguments.
 * It moves each down two places, and leaves that address just above its return address. */
static bool is_cancellable_stub(uintptr_t instruction)
{
    static const uint8_t moves[] = {0x49, 0x89, 0xfb, 0x48, 0x89, 0xf0, 0x48, 0x89, 0xd7,
                                    0x48, 0x89, 0xce, 0x4c, 0x89, 0xc2, 0x4d, 0x89, 0xca,
                                    0x4c, 0x8b, 0x44, 0x24, 0x08, 0x4c, 0x8b, 0x4c, 0x24,
                                    0x10, 0x4c, 0x89, 0x5c, 0x24, 0x08};
    return readable_before(instruction, sizeof moves) == sizeof moves &&
           memcmp((const uint8_t *)instruction - sizeof moves, moves, sizeof moves) == 0;
}

static long number_from_stubs_caller(uintptr_t stack_pointer)
{
    uintptr_t return_address = stack_word(stack_pointer), call = return_address - CALL_LENGTH;
    if (readable_before(return_address, CALL_LENGTH) != CALL_LENGTH ||
        *(const uint8_t *)call != CALL_OPCODE)
        return -1;
    return value_in_memory(find_load(call, RSI), stack_pointer + sizeof return_address);
}

long arch_decode_call_number(const struct call_site *site, const ucontext_t *context)
{
    if (is_cancellable_stub(site->instruction))
        return number_from_stubs_caller(site->stack_pointer);
    struct load load = find_load(site->instruction, RAX);
    return load.source == NO_REGISTER ? value_in_memory(load, site->stack_pointer)
                                      : value_in_register(load.source, context);
}

bool arch_decode_first_argument(const struct call_site *site, const ucontext_t *context,
                                uintptr_t *argument)
{
    (void)context;
    *argument = site->arguments[0];
    return true;
}

bool arch_call_is_cancelled(uintptr_t instruction, uintptr_t stack_pointer)
{
    enum { CANCELLED = 8 };
    if (!is_cancellable_stub(instruction))
        return false;
    uintptr_t flags = stack_word(stack_pointer + sizeof flags);
    return address_is_readable(flags) && (*(const volatile uint8_t *)flags & CANCELLED);
}
