/* What a report calls the registers that a signal frame holds. */
#include "os/arch/context.h"

// clang-format off
#define TEN(prefix) prefix "0", prefix "1", prefix "2", prefix "3", prefix "4", \
                    prefix "5", prefix "6", prefix "7", prefix "8", prefix "9"
// clang-format on

const char *arch_register_saved_at(const ucontext_t *context, uintptr_t address)
{
    static const char general[][4] = {TEN("x"), TEN("x1"), TEN("x2"), "x30", "sp", "pc"};
    static const char vector[][4] = {TEN("v"), TEN("v1"), TEN("v2"), "v30", "v31"};
    struct range saved = arch_general_registers(context);
    if (range_contains(saved, address))
        return general[(address - saved.start) / sizeof address];
    if (!range_contains(arch_vector_registers(context), address))
        return NULL;
    const struct fpsimd_context *record = (const void *)aarch64_first_record(context);
    size_t number = (address - (uintptr_t)record->vregs) / sizeof *record->vregs;
    return number < COUNT_OF(vector) ? vector[number] : "vector";
}
