/* What a report calls the registers that a signal frame holds. */
#include "os/arch/context.h"

const char *arch_register_saved_at(const ucontext_t *context, uintptr_t address)
{
    static const char general[][4] = {"r8",  "r9",  "r10", "r11", "r12", "r13", "r14", "r15", "rdi",
                                      "rsi", "rbp", "rbx", "rdx", "rax", "rcx", "rsp", "rip"};
    static const char vector[][6] = {"xmm0",  "xmm1",  "xmm2",  "xmm3", "xmm4",  "xmm5",
                                     "xmm6",  "xmm7",  "xmm8",  "xmm9", "xmm10", "xmm11",
                                     "xmm12", "xmm13", "xmm14", "xmm15"};
    struct range saved = arch_general_registers(context);
    if (range_contains(saved, address))
        return general[(address - saved.start) / sizeof(greg_t)];
    if (!range_contains(arch_vector_registers(context), address))
        return NULL;
    const struct _libc_xmmreg *first = context->uc_mcontext.fpregs->_xmm;
    size_t number = (address - (uintptr_t)first) / sizeof *first;
    return number < COUNT_OF(vector) ? vector[number] : "vector";
}
