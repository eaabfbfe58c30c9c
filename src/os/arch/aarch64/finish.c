/* Ending a system call on the program's behalf. Runs in signal handlers, and on the trampoline's
 * stack of under 1 KiB with every signal blocked. */
#include "os/arch/aarch64/instruction.h"
#include "os/arch/aarch64/layout.h"
#include "os/arch/context.h"

#include <errno.h>

enum { OVERLAY_MAGIC = 0x504f4530, OVERLAY_RECORD_SIZE = 16, FLAGS_SHIFT = 28 };

#define RECORDS offsetof(ucontext_t, uc_mcontext.__reserved)

_Static_assert(offsetof(ucontext_t, uc_sigmask) == CONTEXT_MASK &&
                   offsetof(ucontext_t, uc_mcontext.regs) == CONTEXT_REGISTERS &&
                   offsetof(ucontext_t, uc_mcontext.sp) == CONTEXT_SP &&
                   offsetof(ucontext_t, uc_mcontext.pc) == CONTEXT_PC &&
                   RECORDS + offsetof(struct fpsimd_context, fpsr) == CONTEXT_STATUS &&
                   RECORDS + offsetof(struct fpsimd_context, vregs) == CONTEXT_VECTORS &&
                   sizeof(siginfo_t) == DETAILS_SIZE,
               "the trampoline's offsets");
_Static_assert(RESUME_CONTEXT % 16 == 0 &&
                   RESUME_CONTEXT + RECORDS + sizeof(struct fpsimd_context) + OVERLAY_RECORD_SIZE +
                           sizeof(struct _aarch64_ctx) <=
                       sizeof(struct resume_frame),
               "room for the records that a return needs");

/* Called from resume.S. */
void aarch64_complete_return(struct resume_frame *frame);
void aarch64_mark_own_interruption(ucontext_t *context);

static uint64_t read_register(const mcontext_t *registers, unsigned number)
{
    return number == REGISTER_31 ? 0 : registers->regs[number];
}

static void write_register(mcontext_t *registers, uint32_t code, uint64_t value)
{
    if (target_register(code) != REGISTER_31)
        registers->regs[target_register(code)] = to_width(code, value);
}

/* Works at the top of the word, so that both widths carry and overflow alike. */
static uint64_t flags_of_addition(uint32_t code, uint64_t first)
{
    unsigned unused_bits = field(code, 31, 1) ? 0 : 32;
    uint64_t a = first << unused_bits, b = addition_operand(code) << unused_bits;
    uint64_t result = is_subtraction(code) ? a - b : a + b;
    uint64_t carries = is_subtraction(code) ? a >= b : result < a;
    uint64_t overflows = ((is_subtraction(code) ? a ^ b : ~(a ^ b)) & (a ^ result)) >> 63;
    return (result >> 63 << 3 | (uint64_t)(result == 0) << 2 | carries << 1 | overflows)
           << FLAGS_SHIFT;
}

static bool step_addition(mcontext_t *registers, uint32_t code)
{
    bool sets_flags = field(code, 29, 1);
    if (!sets_flags && target_register(code) == REGISTER_31) /* the stack pointer */
        return false;
    unsigned source = first_source(code);
    uint64_t first = source == REGISTER_31 ? registers->sp : registers->regs[source];
    uint64_t operand = addition_operand(code);
    if (sets_flags)
        registers->pstate =
            (registers->pstate & ~(UINT64_C(0xf) << FLAGS_SHIFT)) | flags_of_addition(code, first);
    write_register(registers, code, is_subtraction(code) ? first - operand : first + operand);
    return true;
}

static bool step_computation(mcontext_t *registers, uint32_t code)
{
    uint64_t value;
    if (is_addition(code))
        return step_addition(registers, code);
    if (is_move(code))
        value = read_register(registers, second_source(code));
    else if (is_sign_extension(code))
        value = (uint64_t)(int32_t)read_register(registers, first_source(code));
    else if (is_wide_move(code))
        value = wide_move_result(code, read_register(registers, target_register(code)));
    else if (is_page_address(code))
        value = page_address_result(code, registers->pc);
    else
        return code == INSTRUCTION_NOP;
    write_register(registers, code, value);
    return true;
}

/* 0 for an instruction that is left to the processor. */
static uint64_t step_branch(const mcontext_t *registers, uint32_t code)
{
    const uint32_t plain_return = 0xd65f03c0;
    uint64_t tested = read_register(registers, target_register(code));
    if (code == plain_return)
        return registers->regs[AARCH64_LINK];
    if (is_branch_on_zero(code))
        tested = to_width(code, tested);
    else if (is_branch_on_bit(code))
        tested = tested >> (field(code, 31, 1) << 5 | field(code, 19, 5)) & 1;
    else if (!is_jump(code))
        return 0;
    bool is_taken = is_jump(code) || (tested != 0) == field(code, 24, 1);
    return registers->pc + (is_taken ? (uint64_t)branch_distance(code) : INSTRUCTION_SIZE);
}

void aarch64_step(mcontext_t *registers)
{
    if (registers->pc % PROTECTION_GRAIN == 0 && !address_is_readable(registers->pc))
        return;
    uint32_t code = instruction_at(registers->pc);
    if (step_computation(registers, code))
        registers->pc += INSTRUCTION_SIZE;
    else
        registers->pc = step_branch(registers, code) ?: registers->pc;
}

/* Only its start exists: up to the terminator of the records. */
static ucontext_t *context_to_return_to(struct resume_frame *frame)
{
    return (ucontext_t *)((char *)frame + RESUME_CONTEXT);
}

/* The frame is all zeros. The kernel leaves alone the state for which there is no record, such as
 * SME's, except that some versions would garble the rights for protection keys. */
void aarch64_prepare_return(struct resume_frame *frame, const ucontext_t *context)
{
    ucontext_t *final = context_to_return_to(frame);
    final->uc_stack = context->uc_stack;
    final->uc_sigmask.__val[0] = context->uc_sigmask.__val[0];
    final->uc_mcontext.pstate = context->uc_mcontext.pstate;
    final->uc_mcontext.regs[AARCH64_NUMBER] = context->uc_mcontext.regs[AARCH64_NUMBER];
    struct fpsimd_context *vectors = (struct fpsimd_context *) final->uc_mcontext.__reserved;
    vectors->head = (struct _aarch64_ctx){FPSIMD_MAGIC, sizeof *vectors};
    const struct _aarch64_ctx *overlay = aarch64_find_record(context, OVERLAY_MAGIC);
    if (overlay->size == OVERLAY_RECORD_SIZE)
        memcpy(vectors + 1, overlay, OVERLAY_RECORD_SIZE);
}

/* The trampoline has stored the last call's result, the signal mask, and the registers that it
 * never changed. */
void aarch64_complete_return(struct resume_frame *frame)
{
    ucontext_t *final = context_to_return_to(frame);
    mcontext_t *registers = &final->uc_mcontext;
    long result = (long)registers->regs[0];
    registers->regs[0] = result < 0 && frame->done != 0 ? frame->done : frame->done + result;
    for (size_t i = 1; i < COUNT_OF(frame->arguments); i++)
        registers->regs[i] = frame->arguments[i];
    registers->regs[AARCH64_RESUME_FRAME] = frame->displaced_register;
    registers->pc = frame->return_address;
    aarch64_step(registers);
    if (frame->restores_mask)
        final->uc_sigmask.__val[0] = frame->mask;
    frame->state = RESUME_LEAVING;
}

/* Most handlers end no call, and their return must make no further system call. */
void aarch64_mark_own_interruption(ucontext_t *context)
{
    const mcontext_t *registers = &context->uc_mcontext;
    struct call_site site = {.instruction = registers->pc};
    if (arch_is_resume_site(registers->pc) ||
        ((long)registers->regs[0] == -EINTR && arch_find_call_site(context, &site) &&
         site.returned))
        arch_end_call(context, &site, -EINTR);
}
