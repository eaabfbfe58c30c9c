/* Reads a system call's first argument from the code that loaded it. Runs in the stop signal's
 * handler.
 *
 * It goes back from the call over instructions whose effect it knows, to the one that wrote X0.
 * That is believed only if its source is as it was, and no nearby branch leads past it. */
#include "os/arch/aarch64/instruction.h"
#include "os/arch/context.h"

enum { REACH = 16 * INSTRUCTION_SIZE, BRANCH_REACH = 2048 };

/* What the instructions up to the call may have changed. */
struct changes {
    uint32_t registers; /* the last bit is for the stack pointer */
    bool memory;
};

static uint32_t bit_of(unsigned number)
{
    return UINT32_C(1) << number;
}

/* Those with a constant offset and no write-back. */
static bool note_transfer(uint32_t code, struct changes *changes)
{
    bool is_pair = (code & 0x3b800000) == 0x29000000, is_vector = field(code, 26, 1);
    if (!is_pair && (code & 0x3b000000) != 0x39000000)
        return false;
    bool loads = field(code, 22, is_pair || is_vector ? 1 : 2) != 0;
    changes->memory |= !loads;
    if (loads && !is_vector)
        changes->registers |=
            bit_of(target_register(code)) | (is_pair ? bit_of(field(code, 10, 5)) : 0);
    return true;
}

/* False for an instruction that may do more than this notes. */
static bool note_changes(uint32_t code, struct changes *changes)
{
    bool computes = (code & 0x1c000000) == 0x10000000 || (code & 0x0e000000) == 0x0a000000;
    bool only_compares = is_addition(code) && field(code, 29, 1) && //
                         target_register(code) == REGISTER_31;
    if (computes && !only_compares)
        changes->registers |= bit_of(target_register(code));
    return computes || code == INSTRUCTION_NOP || is_branch_on_flags(code) ||
           is_branch_on_zero(code) || is_branch_on_bit(code) || note_transfer(code, changes);
}

static bool read_intact(const mcontext_t *registers, struct changes changes, unsigned number,
                        uintptr_t *value)
{
    *value = number == REGISTER_31 ? registers->sp : registers->regs[number];
    return !(changes.registers & bit_of(number));
}

/* Only from the thread's own frame: another thread may have changed anything else. */
static bool repeat_load(uint32_t code, const mcontext_t *registers, struct changes changes,
                        uintptr_t *value)
{
    enum { LARGEST_FRAME = 64 * 1024 };
    uintptr_t address;
    if (changes.memory || !read_intact(registers, changes, first_source(code), &address))
        return false;
    address += load_offset(code);
    if (address - registers->sp > LARGEST_FRAME || address % load_size(code) != 0 ||
        (first_source(code) != REGISTER_31 && first_source(code) != AARCH64_FRAME_POINTER) ||
        !address_is_readable(address))
        return false;
    *value = load_size(code) == sizeof *value ? *(uintptr_t *)address : *(uint32_t *)address;
    return true;
}

static uintptr_t add_operand(uint32_t code, uintptr_t value)
{
    return is_subtraction(code) ? value - addition_operand(code) : value + addition_operand(code);
}

/* `changes` include the instruction's own. */
static bool repeat(uintptr_t at, const mcontext_t *registers, struct changes changes,
                   uintptr_t *value)
{
    uint32_t code = instruction_at(at);
    bool is_known = true;
    if (is_load(code))
        return repeat_load(code, registers, changes, value);
    if (is_wide_move(code) && !wide_move_keeps(code)) {
        *value = wide_move_result(code, 0);
    } else if (is_page_address(code)) {
        *value = page_address_result(code, at);
    } else if (is_move(code) && second_source(code) == REGISTER_31) {
        *value = 0;
    } else if (is_move(code)) {
        is_known = read_intact(registers, changes, second_source(code), value);
    } else if (is_sign_extension(code) && first_source(code) != REGISTER_31) {
        is_known = read_intact(registers, changes, first_source(code), value);
        *value = (uintptr_t)(int32_t)*value;
    } else if (is_addition(code)) {
        is_known = read_intact(registers, changes, first_source(code), value);
        *value = add_operand(code, *value);
    } else {
        return false;
    }
    *value = to_width(code, *value);
    return is_known;
}

static bool has_way_in(struct range stretch)
{
    uintptr_t start = stretch.start - readable_before(stretch.start, BRANCH_REACH);
    uintptr_t end = stretch.start + readable_length(stretch.start, BRANCH_REACH);
    for (uintptr_t at = start; at < end; at += INSTRUCTION_SIZE) {
        int64_t distance = branch_distance(instruction_at(at));
        if (distance != 0 && range_contains(stretch, at + (uintptr_t)distance))
            return true;
    }
    return false;
}

/* A global's address is an `adrp`, and then an addition to the same register. */
static bool completes_address(uint32_t code)
{
    return is_addition(code) && field(code, 29, 3) == 4 && first_source(code) == 0;
}

bool arch_decode_first_argument(const struct call_site *site, const ucontext_t *context,
                                uintptr_t *argument)
{
    struct changes changes = {.registers = bit_of(0)};
    uintptr_t call = site->instruction, first = call - readable_before(call, REACH), addend = 0;
    for (uintptr_t at = call - INSTRUCTION_SIZE; at >= first; at -= INSTRUCTION_SIZE) {
        uint32_t code = instruction_at(at);
        struct changes own = {0};
        if (!note_changes(code, &own))
            return false;
        changes = (struct changes){changes.registers | own.registers, changes.memory || own.memory};
        if (!(own.registers & bit_of(0)))
            continue;
        if (completes_address(code)) {
            addend += addition_operand(code);
            continue;
        }
        if (!repeat(at, &context->uc_mcontext, changes, argument))
            return false;
        *argument += addend;
        return !has_way_in((struct range){at + INSTRUCTION_SIZE, call + INSTRUCTION_SIZE});
    }
    return false;
}

long arch_decode_call_number(const struct call_site *site, const ucontext_t *context)
{
    (void)site;
    return (int)context->uc_mcontext.regs[AARCH64_NUMBER];
}

/* From 2.41, glibc makes every cancellable call from one stub. That takes the address of the
 * thread's cancellation flags and the number before the arguments, and moves each down two places.
 */
static bool is_cancellable_stub(uintptr_t instruction)
{
    static const uint32_t moves[] = {0xaa0103e8, 0xaa0203e0, 0xaa0303e1, 0xaa0403e2,
                                     0xaa0503e3, 0xaa0603e4, 0xaa0703e5};
    return readable_before(instruction, sizeof moves) == sizeof moves &&
           memcmp((const char *)instruction - sizeof moves, moves, sizeof moves) == 0;
}

/* The stub has overwritten that address, so this goes by glibc's thread descriptor. */
bool arch_call_is_cancelled(uintptr_t instruction, uintptr_t stack_pointer)
{
    enum { FLAGS_OFFSET = 0x108, CANCELLED = 8 };
    (void)stack_pointer;
    if (!is_cancellable_stub(instruction))
        return false;
    uintptr_t flags = arch_descriptor_of(arch_thread_pointer()).start + FLAGS_OFFSET;
    return address_is_readable(flags) && (*(const volatile uint8_t *)flags & CANCELLED);
}
