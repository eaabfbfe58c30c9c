/* A JIT builds an address sixteen bits at a time, in any order and among other instructions: one
 * `movz` or `movn`, and then `movk`. Runs while the world is stopped. */
#include "os/arch/operands.h"

#include "os/arch/aarch64/instruction.h"
#include "os/arch/cpu.h"

#define ADDRESS_MASK (((uintptr_t)1 << ARCH_ADDRESS_BITS) - 1)
#define LAST_BYTES UINT64_C(0x8888888888888888) /* of the instructions in a group */

void arch_find_built_operands(struct arch_operands *state, struct range code, struct range wanted,
                              void (*found)(void *context, uintptr_t value, uintptr_t place),
                              void *context)
{
    for (uintptr_t group = align_down(code.start, ARCH_BYTE_GROUP); group < code.end;
         group += ARCH_BYTE_GROUP) {
        uint64_t likely_moves = arch_match_bytes((const uint8_t *)group, 0x1f, 0x12) & LAST_BYTES;
        for (; likely_moves != 0; likely_moves &= likely_moves - 1) {
            uintptr_t at = group + align_down(__builtin_ctzll(likely_moves), INSTRUCTION_SIZE);
            uint32_t instruction = instruction_at(at);
            if (!range_contains(code, at) || !is_wide_move(instruction))
                continue;
            uintptr_t *value = &state->registers[target_register(instruction)];
            *value = wide_move_result(instruction, *value);
            if (range_contains(wanted, *value & ADDRESS_MASK))
                found(context, *value, at);
        }
    }
}
